import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../../support/go.mjs";
import { signerPolicy, startAwsEmulator, startOpenBao } from "../../support/key-services.js";
import { CHAIN } from "../../support/messages.js";
import { createNetwork, Flag } from "../../support/node.js";
import { makeHome } from "../../support/pawl.js";
import { freePort } from "../../support/process.js";
import { describeWith } from "../../support/tools.js";

const nodeUrl = async () => `tcp://127.0.0.1:${await freePort()}`;

async function loneNode(chainId: string, validator) {
  const [node] = await createNetwork({ version: "0.38", chainId, extensions: true, validators: [validator] });
  return node;
}

describeWith(["go", "bao", "ministack"], "CometBFT 0.38 with vote extensions", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("goes on from a key's file to OpenBao with its sign state, beside both types of key in AWS KMS", async () => {
    const [bao, aws, url] = await Promise.all([startOpenBao(), startAwsEmulator(), nodeUrl()]);
    const home = await makeHome({ nodes: [url] });
    const node = await loneNode(CHAIN, { ...home.key(), laddr: url });
    const first = await home.start();
    node.start();
    const height = await node.waitForHeight(2);
    await node.stop();
    await first.stop();
    const state = await home.ok("state", "export");
    expect(Number(JSON.parse(state).height)).toBeGreaterThanOrEqual(height);

    // A lone validator that misses a vote never votes again, so a busy machine must not cost one.
    const patient = { timeout_ms: 30_000 };
    const inVault = { vault: bao.url, name: "hub", ...patient };
    home.edit(({ key }) => Object.assign(key, { main: { ...inVault, token_file: bao.rootTokenFile() } }));
    await home.ok("keys", "import", home.path("keys/main.json"), "main");
    const role = await bao.appRole(signerPolicy("hub"));
    home.edit(({ key }) => Object.assign(key, { main: { ...inVault, ...role } }));
    expect(await home.ok("state", "export")).toBe(state);

    const nodes = [node];
    for (const name of ["ed25519", "secp256k1"]) {
      const laddr = await nodeUrl();
      home.edit((config) => {
        config.key[name] = { aws_kms: `alias/${name}`, ...aws.table, ...patient };
        config.validator.push({ chain_id: name, key: name, nodes: [laddr] });
      });
      const { pub_key: pubKey, address } = await home.json("keys", "generate", name, "--algorithm", name);
      await home.ok("state", "init", "--validator", name);
      nodes.push(await loneNode(name, { pubKey, address, laddr }));
    }

    const signer = await home.start({
      env: { ...process.env, AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: undefined },
    });
    for (const each of nodes) each.start();
    expect(await Promise.all(nodes.map((each) => each.signedAt(height + 3)))).toEqual(Array(3).fill(Flag.commit));
    const { validators } = await home.json("status");
    expect(validators.map(({ custody, algorithm }) => `${custody} ${algorithm}`)).toEqual([
      "vault ed25519",
      "aws_kms ed25519",
      "aws_kms secp256k1",
    ]);
    expect(signer.stderr.split("\n").filter((line) => line && !line.startsWith("{"))).toEqual([]);
    expect(await signer.stop()).toBe(0);
  });
});
