// The README's commands as they stand, on free ports. test/package covers the install, and test/ops the demo.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, expect, it } from "vitest";
import { age } from "../home/sources.js";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { createNetwork } from "../support/node.js";
import { Home, makeHome, PAWL } from "../support/pawl.js";
import { freePort, launch, run, tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const read = (file) => readFileSync(join(root, file), "utf8");

describeWith(["go", "prometheus"], "the README", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("takes over a node, shows its blocks, adds a chain and renews the certificates", async () => {
    const [node] = await createNetwork({ version: "0.38", chainId: "my-chain-1", validators: [{}] });
    node.start();
    const before = await node.waitForHeight(3);
    await node.stop();
    age(node.stateFile);

    const user = tempDir();
    const ports = { 26657: new URL(node.rpcUrl).port };
    for (const port of [26659, 26661, 36659, 9090]) ports[port] = await freePort();
    const onFreePorts = (text) => text.replace(/127\.0\.0\.1:(\d+)/g, (_, port) => `127.0.0.1:${ports[port]}`);
    symlinkSync(node.home, join(user, ".cometbft"));
    mkdirSync(join(user, "bin"));
    writeFileSync(join(user, "bin/pawl"), `#!/bin/sh\nexec "${process.execPath}" "${PAWL}" "$@"\n`, { mode: 0o755 });
    cpSync(join(root, "monitoring"), join(user, "monitoring"), { recursive: true });
    writeFileSync(
      join(user, "monitoring/prometheus.yml"),
      onFreePorts(read("monitoring/prometheus.yml")).replaceAll("15s", "1s"),
    );
    const options = { cwd: user, env: { HOME: user, PATH: `${user}/bin:${process.env.PATH}` } };
    const block = (name) => {
      const [, commands] = new RegExp(`<!-- ${name} -->\n\`\`\`sh\n([^\`]+)\`\`\``).exec(read("README.md"));
      return ["-ec", onFreePorts(commands.replace(/^npm install .*\n/, ""))];
    };
    const home = new Home(join(user, ".pawl"));

    const signer = launch("bash", block("take over"), options);
    signer.child.stdin.write("a passphrase\n");
    await until("init", () => signer.stdout.includes("Then run"));
    signer.child.stdin.write("a passphrase\n");
    await until("the signer", () => signer.stderr.includes('"ready"'));
    node.start();
    await node.waitForHeight(before + 5);
    await until("counted blocks", async () => (await home.json("status")).validators[0].watch.signed > 0);

    const observer = launch("bash", block("observe"), options);
    await until("signed blocks in Prometheus", async () => {
      const { data } = await (
        await fetch(`http://127.0.0.1:${ports[9090]}/api/v1/query?query=pawl_blocks_signed_total`)
      ).json();
      return data.result[0].value[1] > 0;
    });
    expect(observer.stdout).toMatch(/Blocks +#+ .*All is well.* 0 failed/s);

    expect(await run("bash", block("second chain"), options)).toMatchObject({ code: 0 });
    const { pub_key: pubKey, address } = await home.json("keys", "show", "second-1");
    const laddr = `tcp://127.0.0.1:${ports[36659]}`;
    const [second] = await createNetwork({
      version: "0.38",
      chainId: "second-1",
      validators: [{ pubKey, address, laddr }],
    });
    expect((await home.json("status")).validators).toHaveLength(2);
    second.start();
    await second.waitForHeight(3);

    const serials = async () => (await home.json("cert", "list")).map(({ serial }) => serial);
    const old = await serials();
    expect(await run("bash", block("renew"), options)).toMatchObject({ code: 0 });
    expect(new Set([...old, ...(await serials())]).size).toBe(5);
    await until("the second reload", () => signer.stderr.match(/"reloaded"/g).length === 2);
    await node.waitForBlocks(2);
    expect((await home.run("status")).code).toBe(0);
  });
});

it("the library's example signs", async () => {
  const home = await makeHome();
  await home.start();
  const example = /```js\n([\s\S]+?)```/
    .exec(read("docs/library.md"))[1]
    .replace('"pawl-signer"', JSON.stringify(join(root, "dist/index.js")))
    .replace("127.0.0.1:26659", home.config.grpc.listen);
  const result = await run(process.execPath, ["--input-type=module"], { input: example, cwd: home.dir });
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("covers"), stderr: "" });
});
