// The manual's pages, and a user who runs their marked blocks as they stand, on free ports.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { isSignatureOf, prevote } from "./messages.js";
import { Home, PAWL } from "./pawl.js";
import { freePort, launch, run, tempDir, until } from "./process.js";
import { socketNode } from "./socket-node.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const read = (file: string) => readFileSync(join(ROOT, file), "utf8");
export const PAGES = readdirSync(join(ROOT, "docs"))
  .filter((file) => file.endsWith(".md"))
  .map((file) => `docs/${file}`);

/** The commands after `<!-- name -->`, without the indent of a list. */
export function block(page: string, name: string) {
  const found = new RegExp(`^( *)<!-- ${name} -->\n *\`\`\`sh\n([^\`]+)\`\`\``, "m").exec(read(page));
  if (!found) throw new Error(`${page} has no block "${name}"`);
  return found[2].replace(new RegExp(`^${found[1]}`, "gm"), "");
}

/** Code that the page must have, word for word, in a sentence or a table. */
export function phrase(page: string, code: string) {
  if (!read(page).replace(/\s+/g, " ").includes(`\`${code}\``)) throw new Error(`${page} does not say "${code}"`);
  return code;
}

/** The settings in the page's first block of that language that has `words` in it. */
export function snippet(page: string, language: string, words: string) {
  const blocks = read(page).match(new RegExp(`(?<=\`\`\`${language}\n)[^\`]+`, "g"));
  const found = blocks?.find((text) => text.includes(words));
  if (!found) throw new Error(`${page} has no ${language} block with "${words}"`);
  return found;
}

/** Puts the reader's own values in place of the page's. */
export function fill(text: string, values: Record<string, string> = {}) {
  return Object.entries(values).reduce((filled, [name, value]) => {
    if (!filled.includes(name)) throw new Error(`There is no "${name}" in: ${text}`);
    return filled.replaceAll(name, () => value);
  }, text);
}

/** A user with `pawl` on the path, whose ~/.cometbft is that node's home. `env` adds to the user's environment. */
export async function operatorOf(node?, env = {}) {
  const dir = tempDir();
  const ports = {};
  for (const port of [26659, 26661, 36659, 9090]) ports[`127.0.0.1:${port}`] = await freePort();
  ports["10.0.0.2:26659"] = await freePort();
  if (node?.rpcUrl) ports["127.0.0.1:26657"] = new URL(node.rpcUrl).port;
  if (node?.url) ports["127.0.0.1:26659"] = new URL(node.url).port;
  /** Puts this test's addresses in place of the manual's. */
  const local = (text: string) =>
    text.replace(/\d+\.0\.0\.\d:\d+/g, (address) => `127.0.0.1:${ports[address]}`).replaceAll("/run/pawl-node", dir);
  if (node?.home) symlinkSync(node.home, join(dir, ".cometbft"));
  mkdirSync(join(dir, "bin"));
  writeFileSync(join(dir, "bin/pawl"), `#!/bin/sh\nexec "${process.execPath}" "${PAWL}" "$@"\n`, { mode: 0o755 });
  const options = { cwd: dir, env: { HOME: dir, PATH: `${dir}/bin:${process.env.PATH}`, ...env } };
  const script = (page: string, name: string) => ["-ec", local(block(page, name))];
  const attempt = (page: string, name: string, input = "") => run("bash", script(page, name), { ...options, input });
  const begin = (page: string, name: string) => launch("bash", script(page, name), options);

  /** Runs a script that must succeed, and gives its standard output. */
  async function sh(text: string, input = "") {
    const { code, stdout, stderr } = await run("bash", ["-ec", text], { ...options, input });
    if (code !== 0) throw new Error(`${text}\nexited with ${code}: ${stdout}${stderr}`);
    return stdout;
  }

  return {
    dir,
    local,
    home: new Home(join(dir, ".pawl")),
    attempt,
    begin,
    sh,
    /** Runs a block that must succeed. */
    follow: (page: string, name: string, input = "", values = {}) => sh(fill(local(block(page, name)), values), input),
    /** Runs a command from a sentence or a table, which must succeed. */
    type: (page: string, code: string, values = {}, input = "") => sh(fill(local(phrase(page, code)), values), input),
    /** Runs a block that ends in a service, and types the passphrase whenever a command waits for it. */
    async serve(page: string, name: string, passphrase: string, firstCommandEndsWith?: string) {
      const service = begin(page, name);
      const shows = async (text: string) => {
        const output = () => service.stdout + service.stderr;
        await until(text, () => service.ended || output().includes(text));
        if (service.ended) throw new Error(`"${name}" of ${page} ended: ${output()}`);
      };
      service.child.stdin.write(passphrase);
      if (firstCommandEndsWith) {
        await shows(firstCommandEndsWith);
        service.child.stdin.write(passphrase);
      }
      await shows('"ready"');
      return service;
    },
  };
}

/** The manual's chain. */
export const MY_CHAIN = "my-chain-1";

/** An operator for whom the test plays the node at tcp://127.0.0.1:26659, which is quicker than a real one. */
export async function operatorOfStandIn(env = {}) {
  const node = await socketNode();
  const operator = await operatorOf(node, env);
  return {
    ...operator,
    /** Makes ~/.pawl for that node. */
    init: (...args: string[]) => operator.home.ok("init", "--chain", MY_CHAIN, "--node", node.url, ...args),
    /** Waits for the signer to dial, and has it sign at that height with the Ed25519 key `pubKey`. */
    async expectToSign(pubKey: { value: string }, height: number) {
      const peer = await node.accept();
      const signed = await peer.sign(prevote(height), MY_CHAIN);
      expect(signed.description).toBeUndefined();
      expect(isSignatureOf(Buffer.from(pubKey.value, "base64"), prevote(height), signed, MY_CHAIN)).toBe(true);
      return { sign: (message) => peer.sign(message, MY_CHAIN) };
    },
  };
}
