// The commands of the README and of the how-to pages, with real nodes. test/manual and test/package run the rest.
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { age } from "../home/sources.js";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { operatorOf, ROOT, read } from "../support/manual.js";
import { createNetwork, Flag } from "../support/node.js";
import { makeHome } from "../support/pawl.js";
import { run, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const PASSPHRASE = "a passphrase\n";
const JOURNEY_MS = 300_000;
const version = "0.38";

describeWith(["go", "prometheus"], "the README and the how-to pages", () => {
  beforeAll(() => buildNodes([version]), BUILD_TIMEOUT_MS);

  it(
    "take over a node, add and remove a chain, undo the take-over, come back, and move behind a bridge",
    async () => {
      const [node] = await createNetwork({ version, chainId: "my-chain-1", validators: [{}] });
      /** The lone validator makes a block only if its signer works. */
      const makesBlocks = () => {
        node.start();
        return node.waitForBlocks(3);
      };
      await makesBlocks();
      await node.stop();
      age(node.stateFile);

      const { home, dir, local, follow, attempt, begin, serve, type } = await operatorOf(node);
      let signer = await serve("README.md", "take over", PASSPHRASE, "Before you run");
      await makesBlocks();
      await until("counted blocks", async () => (await home.json("status")).validators[0].watch.signed > 0);
      expect(await follow("README.md", "observe")).toMatch(/Blocks +#+ .*All is well.* 0 failed/s);

      cpSync(join(ROOT, "monitoring"), join(dir, "monitoring"), { recursive: true });
      const scrapeConfig = local(read("monitoring/prometheus.yml")).replaceAll("15s", "1s");
      writeFileSync(join(dir, "monitoring/prometheus.yml"), scrapeConfig);
      begin("docs/monitoring.md", "prometheus");

      await follow("docs/validators.md", "add");
      const { pub_key: pubKey, address } = await home.json("keys", "show", "second-1");
      const validators = [{ pubKey, address, laddr: local("tcp://127.0.0.1:36659") }];
      const [second] = await createNetwork({ version, chainId: "second-1", validators });
      second.start();
      await second.waitForHeight(3);
      await second.stop();
      await follow("docs/validators.md", "remove");
      expect((await home.json("status")).validators).toMatchObject([{ name: "my-chain-1" }]);

      await until("signed blocks in Prometheus", async () => {
        const reply = await fetch(local("http://127.0.0.1:9090/api/v1/query?query=pawl_blocks_signed_total"));
        return (await reply.json()).data.result.some(({ value }) => value[1] > 0);
      });

      await node.stop();
      await signer.stop();
      await follow("docs/migrating.md", "undo", PASSPHRASE);
      await makesBlocks();
      await node.stop();
      const newer = readFileSync(node.stateFile, "utf8");
      expect(await attempt("docs/migrating.md", "undo", PASSPHRASE)).toMatchObject({ code: 1 });
      expect(readFileSync(node.stateFile, "utf8")).toBe(newer);

      age(node.stateFile);
      signer = await serve("docs/migrating.md", "come back", PASSPHRASE);
      await makesBlocks();
      await node.stop();

      home.edit((config) => void delete config.validator[0].nodes);
      await follow("docs/sentries.md", "admit a bridge");
      await serve("docs/sentries.md", "run a bridge", "");
      node.setSigner(local("unix:///run/pawl-node/node.sock"));
      await makesBlocks();
      expect(await until("a good status", () => type("docs/sentries.md", "pawl status"))).toContain("node-1 connected");

      const serials = async () => (await home.json("cert", "list")).map(({ serial }) => serial);
      const old = await serials();
      await follow("docs/connecting.md", "renew");
      expect((await serials()).filter((serial) => !old.includes(serial))).toHaveLength(2);
      await node.waitForBlocks(2);
      expect(await home.run("status")).toMatchObject({ code: 0 });

      // Once another signer has the validator, the undo must not make the node a second one.
      await node.stop();
      expect(await home.run("handover", "--to", "tmkms")).toMatchObject({ code: 0 });
      const unused = readFileSync(node.stateFile, "utf8");
      expect(await attempt("docs/migrating.md", "undo", PASSPHRASE)).toMatchObject({ code: 1 });
      expect(readFileSync(node.stateFile, "utf8")).toBe(unused);
    },
    JOURNEY_MS,
  );

  it(
    "start a new validator, restore it from a backup, stop at a height, and follow it to a new chain ID",
    async () => {
      const network = { version, chainId: "my-chain-1", validators: [{ power: 100 }, { power: 0 }] };
      const [other, node] = await createNetwork({ ...network, timeoutCommitMs: 300 });
      other.start();
      const { home, dir, local, follow, serve, type } = await operatorOf(node);
      const signer = await serve("docs/new-validator.md", "new home", PASSPHRASE, "Then run");
      await follow("docs/new-validator.md", "point the node");
      node.start();
      await node.waitForHeight(2);
      expect(await until("a good status", () => type("docs/new-validator.md", "pawl status"))).toMatch(
        /Node +tcp:\S+ connected/,
      );
      await follow("docs/backups.md", "back up");

      // The nodes' test application has no staking module. This transaction is its create-validator.
      await follow("docs/new-validator.md", "describe the validator");
      const { pubkey } = JSON.parse(readFileSync(join(dir, "validator.json"), "utf8"));
      expect(pubkey["@type"]).toBe("/cosmos.crypto.ed25519.PubKey");
      const transaction = Buffer.from(`val=ed25519!${pubkey.key}!10`).toString("hex");
      expect(await other.rpc(`/broadcast_tx_sync?tx=0x${transaction}`)).toMatchObject({ code: 0 });
      const { pub_key: pubKey, address } = await home.json("keys", "show");
      const signs = () =>
        until("its precommit", async () => (await other.signedAt(await other.height(), address)) === Flag.commit);
      await signs();
      await until("its status", async () =>
        /Voting power.*Blocks .*#/s.test(await follow("docs/new-validator.md", "see it sign")),
      );

      await signer.stop("SIGKILL");
      await node.stop("SIGKILL");
      rmSync(home.dir, { recursive: true });
      await follow("docs/backups.md", "unpack");
      home.edit((config) => config.validator[0].rpc.push(other.rpcUrl));
      const restored = await serve("docs/backups.md", "new state", PASSPHRASE);
      node.start();
      await signs();

      const stopHeight = await other.height();
      home.edit((config) => Object.assign(config.validator[0], { stop_height: stopHeight }));
      await follow("docs/upgrading.md", "apply");
      await until("a refusal", () => /forbidden.*stop_height/.test(restored.stderr));
      await Promise.all([node.stop("SIGKILL"), other.stop()]);

      home.edit(({ validator: [validator] }) => {
        validator.chain_id = "my-chain-2";
        delete validator.stop_height;
      });
      await follow("docs/upgrading.md", "new chain ID");
      const validators = [{ pubKey, address, laddr: local("tcp://127.0.0.1:26659") }];
      const [upgraded] = await createNetwork({ version, chainId: "my-chain-2", validators });
      upgraded.start();
      await upgraded.waitForHeight(3);
    },
    JOURNEY_MS,
  );
});

it("the library's example signs", async () => {
  const home = await makeHome();
  await home.start();
  const example = /```js\n([\s\S]+?)```/
    .exec(read("docs/library.md"))[1]
    .replace('"pawl-signer"', JSON.stringify(join(ROOT, "dist/index.js")))
    .replace("127.0.0.1:26659", home.config.grpc.listen);
  const result = await run(process.execPath, ["--input-type=module"], { input: example, cwd: home.dir });
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("covers"), stderr: "" });
});
