// The manual's pages, and a user who runs their marked blocks as they stand, on free ports.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Home, PAWL } from "./pawl.js";
import { freePort, launch, run, tempDir, until } from "./process.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const read = (file: string) => readFileSync(join(ROOT, file), "utf8");
export const PAGES = readdirSync(join(ROOT, "docs"))
  .filter((file) => file.endsWith(".md"))
  .map((file) => `docs/${file}`);

/** The commands after `<!-- name -->`, without the indent of a list. */
function block(page: string, name: string) {
  const found = new RegExp(`^( *)<!-- ${name} -->\n *\`\`\`sh\n([^\`]+)\`\`\``, "m").exec(read(page));
  if (!found) throw new Error(`${page} has no block "${name}"`);
  return found[2].replace(new RegExp(`^${found[1]}`, "gm"), "");
}

/** A user with `pawl` on the path, whose ~/.cometbft is that node's home. */
export async function operatorOf(node) {
  const dir = tempDir();
  const ports = { "127.0.0.1:26657": new URL(node.rpcUrl).port };
  for (const port of [26659, 26661, 36659, 9090]) ports[`127.0.0.1:${port}`] = await freePort();
  ports["10.0.0.2:26659"] = await freePort();
  /** Puts this test's addresses in place of the manual's. */
  const local = (text: string) =>
    text.replace(/\d+\.0\.0\.\d:\d+/g, (address) => `127.0.0.1:${ports[address]}`).replaceAll("/run/pawl-node", dir);
  symlinkSync(node.home, join(dir, ".cometbft"));
  mkdirSync(join(dir, "bin"));
  writeFileSync(join(dir, "bin/pawl"), `#!/bin/sh\nexec "${process.execPath}" "${PAWL}" "$@"\n`, { mode: 0o755 });
  const options = { cwd: dir, env: { HOME: dir, PATH: `${dir}/bin:${process.env.PATH}` } };
  const script = (page: string, name: string) => ["-ec", local(block(page, name))];
  const attempt = (page: string, name: string, input = "") => run("bash", script(page, name), { ...options, input });
  const begin = (page: string, name: string) => launch("bash", script(page, name), options);

  return {
    dir,
    local,
    home: new Home(join(dir, ".pawl")),
    attempt,
    begin,
    /** Runs a block that must succeed, and gives its standard output. */
    async follow(page: string, name: string, input = "") {
      const { code, stdout, stderr } = await attempt(page, name, input);
      if (code !== 0) throw new Error(`"${name}" of ${page} exited with ${code}: ${stdout}${stderr}`);
      return stdout;
    },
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
