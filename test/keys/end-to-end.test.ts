import { readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { B, CHAIN, isSignatureOf, precommit } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { Home, makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, run, tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { emptyToken, faultyModule, softHsmHome, tokenProcesses } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { DIST, privateFile } from "./helpers.js";

const nodeUrl = async () => `tcp://127.0.0.1:${await freePort()}`;
const network = (...validators) => createNetwork({ version: "0.38", chainId: CHAIN, extensions: true, validators });

async function validatorOf(home: Home, laddr: string) {
  const { pub_key: pubKey, address } = await home.json("keys", "show", "main");
  return { pubKey, address, laddr };
}

describeWith(["go"], "CometBFT 0.38 with a key in a file", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("commits blocks with an encrypted key, then goes on alone with what Pawl exports", async () => {
    const [url, home, passphrase] = [await nodeUrl(), new Home(join(tempDir(), "home")), privateFile("secret\n")];
    await home.ok("init", "--chain", CHAIN, "--node", url, "--passphrase-file", passphrase);
    const [node] = await network(await validatorOf(home, url));
    const signer = await home.start();
    expect((await signer.logged("serving")).custody).toBe("encrypted");
    node.start();
    expect(await node.signedAt(2)).toBe(Flag.commit);
    const height = await node.height();
    await node.stop();
    expect(await signer.stop()).toBe(0);

    privateFile(await home.ok("keys", "export", "--yes"), node.keyFile);
    privateFile(await home.ok("state", "export"), node.stateFile);
    node.setSigner();
    node.start();
    expect(await node.signedAt(height + 5)).toBe(Flag.commit);
  });
});

describeWith(["go", "softhsm2-util"], "CometBFT 0.38 with a key that was generated in SoftHSM", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("signs again unaided after its process is frozen or killed, and a file key misses nothing", async () => {
    const [tokenUrl, fileUrl] = [await nodeUrl(), await nodeUrl()];
    const home = new Home(await softHsmHome({ chainId: CHAIN, nodes: [tokenUrl] }));
    const fileKey = await home.addValidator("file", { nodes: [fileUrl] });
    // The file key's power commits blocks alone, so the chain goes on asking the token for votes.
    const [tokenNode, fileNode] = await network(
      { ...(await validatorOf(home, tokenUrl)), power: 1 },
      { ...fileKey, laddr: fileUrl, power: 1000 },
    );
    const signer = await home.start();
    tokenNode.start();
    fileNode.start();
    const tokenFlag = async () => fileNode.signedAt((await fileNode.height()) + 1, tokenNode.address);
    const tokenSigns = () => until("the token's precommit in a block", async () => (await tokenFlag()) === Flag.commit);
    const signal = (name: string) => process.kill(tokenProcesses(signer.child.pid)[0], name);
    await tokenSigns();

    signal("SIGSTOP");
    await until("a refusal", () => signer.logs("refused").some(({ reason }) => reason.includes("no answer within")));
    await tokenSigns();

    // With the token away, the outage lasts until this test ends it.
    const [folder] = readdirSync(home.path("tokens"));
    signal("SIGKILL");
    renameSync(home.path("tokens", folder), home.path(folder));
    await until("the token to be missed", () => signer.stderr.includes("it is not present"));
    await fileNode.waitForBlocks(3);
    expect(await tokenFlag()).toBe(Flag.absent);
    renameSync(home.path(folder), home.path("tokens", folder));
    await tokenSigns();

    expect(signer.logs("refused").filter(({ validator }) => validator === "file")).toEqual([]);
    const [last] = tokenProcesses(signer.child.pid);
    expect(await signer.stop()).toBe(0);
    expect(() => process.kill(last, 0)).toThrow("ESRCH");
  });
});

describeWith(["softhsm2-util", "cc"], "the signer with a key on a token", () => {
  it("refuses a precommit whose extension is too long for the device, and answers others while it hangs", async () => {
    const [tokenNode, fileNode] = [await socketNode(), await socketNode()];
    const home = new Home(await softHsmHome({ chainId: CHAIN, nodes: [tokenNode.url] }));
    const { publicKey } = await home.addValidator("file", { nodes: [fileNode.url] });
    const faults = faultyModule();
    home.edit(({ key }) => Object.assign(key.main, { module: faults.module, timeout_ms: 60_000 }));
    await home.start();
    const [onToken, inFile] = [await tokenNode.accept(), await fileNode.accept()];

    faults.set("short-messages");
    const refusal = await onToken.sign(precommit(1, undefined, { extension: Buffer.alloc(3000) }));
    expect(refusal).toEqual({ refused: "unavailable", description: expect.stringContaining("did not sign a message") });

    faults.set("hang");
    const before = faults.count("C_Sign");
    const held = onToken.sign(precommit(2));
    await until("the call to reach the module", () => faults.count("C_Sign") > before);
    expect(isSignatureOf(publicKey, precommit(2), await inFile.sign(precommit(2)))).toBe(true);
    faults.set("");
    expect((await held).extensionSignature).toHaveLength(64);
  });

  it("keeps the sign state that the key had in its file", async () => {
    const home = await makeHome();
    const before = await home.start();
    await home.client().signVote(CHAIN, precommit(7));
    await before.stop();

    const { kind: _, name, ...table } = emptyToken().config;
    home.edit((config) => {
      config.key.moved = table;
      config.validator[0].key = "moved";
    });
    await home.ok("keys", "import", home.path("keys", `${name}.json`), "moved");
    expect((await (await home.start()).logged("serving")).custody).toBe("pkcs11");
    const client = home.client();
    expect(await outcomeOf(client.signVote(CHAIN, precommit(7, B)))).toBe("conflict");
    expect(isSignatureOf(home.key().publicKey, precommit(8), await client.signVote(CHAIN, precommit(8)))).toBe(true);
  });

  it("is set up by hsm/softhsm-setup.sh for gRPC too, which leaves nothing behind if it fails", async () => {
    const home = new Home(await softHsmHome({ chainId: CHAIN, algorithm: "secp256k1" }));
    const listen = `127.0.0.1:${await freePort()}`;
    home.edit(({ grpc }) => Object.assign(grpc, { listen }));
    await home.start();
    expect((await home.client().signVote(CHAIN, precommit(1))).signature).toHaveLength(64);

    const setUp = (folder: string) => run(join(DIST, "../hsm/softhsm-setup.sh"), [folder, CHAIN, "not-an-address"]);
    expect(await setUp(home.dir)).toMatchObject({ code: 1, stderr: expect.stringContaining("is not empty") });
    expect(readdirSync(home.dir)).toContain("state.db");
    const empty = tempDir();
    expect(await setUp(empty)).toMatchObject({ code: 1, stderr: expect.stringContaining("is not a node's address") });
    expect(readdirSync(empty)).toEqual([]);
  });
});
