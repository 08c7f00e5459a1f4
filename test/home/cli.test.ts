import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { createHome } from "../../src/home/create.js";
import { loadIdentity } from "../../src/keys/identity.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { A, B, CHAIN, isSignatureOf, precommit, prevote } from "../support/messages.js";
import { Home, outcomeOf, PAWL, pawl } from "../support/pawl.js";
import { freePort, launch, tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import {
  base64,
  hex,
  kmsFiles,
  LAST,
  newKey,
  nodeFiles,
  SOURCES,
  snapshot,
  tmkmsFiles,
  tmkmsState,
  writeTree,
} from "./sources.js";

const newHome = () => new Home(join(tempDir(), "home"));

describe("pawl migrate", () => {
  it.each(Object.keys(SOURCES))("makes a home from %s that signs on from the last position", async (tool) => {
    const [key, node, home] = [newKey(), await socketNode(), newHome()];
    const dirs = SOURCES[tool](key, node.url).map((files) => writeTree(files));
    const before = dirs.map(snapshot);

    const said = await home.ok("migrate", ...dirs, "--plaintext", ...(tool === "a node" ? ["--node", node.url] : []));
    expect(said).toContain(hex(key.publicKey));
    expect(said).toContain(`priv_validator_laddr = "${node.url}"`);
    expect(said).toMatch(/Stop the old signer.*Remove the old key/s);
    expect(dirs.map(snapshot)).toEqual(before);

    await home.start();
    const peer = await node.accept();
    // tmkms keeps no signature, so there is none to repeat or to show a conflict with.
    const repeats = tool !== "tmkms";
    expect((await peer.sign({ ...LAST, blockId: B })).refused).toBe(repeats ? "conflict" : "stale");
    expect((await peer.sign(prevote(1234, B, { round: 2 }))).refused).toBe("stale");
    const again = await peer.sign(LAST);
    expect(again.refused ?? isSignatureOf(key.publicKey, LAST, again)).toBe(repeats || "stale");
    const next = prevote(1234, A, { round: 3 });
    expect(isSignatureOf(key.publicKey, next, await peer.sign(next))).toBe(true);
  });

  it("encrypts a key that two chains share, and keeps each chain's state and stop height", async () => {
    const [key, home] = [newKey(), newHome()];
    const files = { ...tmkmsFiles(key), "other.json": tmkmsState(77, 0, 1), passphrase: "open sesame\n" };
    const config = files["tmkms.toml"];
    config.chain.push({ id: "other-1", state_file: "other.json" });
    config.providers.softsign[0].chain_ids.push("other-1");
    config.validator = [{ chain_id: "other-1", addr: (await socketNode("unix")).url, max_height: "78" }];
    const dir = writeTree(files);
    const grpc = `127.0.0.1:${await freePort()}`;
    await home.ok("migrate", dir, "--passphrase-file", join(dir, "passphrase"), "--grpc", grpc);

    expect(readdirSync(home.path("keys")).sort()).toEqual(["identity.json", "main.json"]);
    expect(JSON.parse(readFileSync(home.path("keys/main.json"), "utf8")).format).toBe("pawl-keystore");
    await home.start();
    const client = home.client();
    const sign = (chainId, vote) => outcomeOf(client.signVote(chainId, vote));
    expect(await sign("other-1", prevote(77))).toBe("stale");
    expect(await sign("other-1", precommit(77))).toBe("signed");
    expect(await sign("other-1", prevote(79))).toBe("forbidden");
    expect(await sign(CHAIN, prevote(79))).toBe("stale");
    expect(await sign(CHAIN, prevote(1235))).toBe("signed");
  });

  it("keeps the identity that a noise:// node pins", async () => {
    const home = newHome();
    const nodeId = await loadIdentity(join(writeTree(kmsFiles(newKey())), "identity.json")).peerId();
    const dir = writeTree(kmsFiles(newKey(), `noise://${nodeId}@10.0.0.1:26659`));
    const signerId = await loadIdentity(join(dir, "identity.json")).peerId();
    expect(await home.ok("migrate", dir, "--plaintext")).toContain(`"noise://${signerId}@10.0.0.1:26659"`);
  });

  it("with --dry-run writes nothing and asks nothing", async () => {
    const [key, home] = [newKey(), newHome()];
    // Standard input stays open, so a question would wait for ever.
    const args = ["migrate", writeTree(nodeFiles(key)), "--dry-run", "--json", "--home", home.dir];
    const running = launch(process.execPath, [PAWL, ...args]);
    expect(await running.exited).toBe(0);
    expect(JSON.parse(running.stdout)).toMatchObject({
      dry_run: true,
      validators: [{ chain_id: CHAIN, address: key.json.address, position: "1234/2/precommit" }],
    });
    expect(running.stdout + running.stderr).not.toContain(base64(key.seed).slice(0, 20));
    expect(existsSync(home.dir)).toBe(false);
  });

  it("stops if the old signer signs while the passphrase is typed", async () => {
    const [home, dir] = [newHome(), writeTree(tmkmsFiles(newKey()))];
    const running = launch(process.execPath, [PAWL, "migrate", dir, "--home", home.dir]);
    await until("the question", () => running.stderr.includes("Waiting for the new passphrase"));
    writeTree({ "state.json": tmkmsState(1235) }, dir);
    running.child.stdin.end("open sesame\n");
    expect(await running.exited).toBe(1);
    expect(running.stderr).toContain("the old signer is still signing");
    expect(existsSync(home.dir)).toBe(false);
  });

  it("writes nothing if one of several sources is bad, and never overwrites a home", async () => {
    const [home, good] = [newHome(), writeTree(nodeFiles(newKey()))];
    const bad = writeTree({ ...tmkmsFiles(newKey()), "state.json": "" });
    const failed = await pawl(["migrate", good, bad, "--plaintext", "--home", home.dir]);
    expect(failed).toMatchObject({ code: 78, stderr: expect.stringContaining("state.json is empty") });
    expect(existsSync(home.dir)).toBe(false);

    await home.ok("migrate", good, "--plaintext");
    const before = snapshot(home.dir);
    expect((await home.run("migrate", good, "--plaintext")).stderr).toContain("already exists");
    expect(snapshot(home.dir)).toEqual(before);
  });

  it("takes back all that it wrote when the last step fails", async () => {
    const home = newHome();
    const publicKey = { algorithm: "ed25519", bytes: newKey().publicKey };
    const state = {
      protocol: tendermint,
      publicKey,
      chainId: CHAIN,
      kind: "import",
      floor: { position: [1n, 0n, 1n] },
    };
    const plan = { config: "", files: { "keys/main.json": "secret" }, states: [state, state] };
    await expect(createHome(home.dir, plan)).rejects.toThrow("listed twice");
    expect(existsSync(home.dir)).toBe(false);
  });
});
