// The commands of docs/migrating.md, as they stand. test/nodes runs the hand-overs, and the blocks for a real node.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import {
  cometState,
  cosignerFiles,
  horcruxFiles,
  kmsFiles,
  LAST,
  newKey,
  nodeFiles,
  snapshot,
  tmkmsFiles,
  tmkmsState,
  writeTree,
} from "../home/sources.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { B, CHAIN, isSignatureOf, precommit, prevote } from "../support/messages.js";
import { Home, makeHome } from "../support/pawl.js";
import { tempDir } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { block, PASSPHRASE, section, shellOf } from "../support/steps.js";

const PAGE = "docs/migrating.md";

function newUser() {
  const dir = tempDir();
  const home = new Home(join(dir, ".pawl"));
  return { home, ...shellOf(home, { "/etc/tmkms": join(dir, "tmkms") }, { dir }) };
}

async function rpcAt(tip, key) {
  const keyFile = join(writeTree({ "key.json": key.json }), "key.json");
  return Object.assign(await fakeRpc(keyFile), { tip, keyFile });
}

/** The signer that dials this node refuses another vote at `height`, and signs the next height with that key. */
async function expectToGoOn(node, key, height, chain = CHAIN) {
  const peer = await node.accept();
  expect((await peer.sign(precommit(height, B, { round: 2 }), chain)).refused).toMatch(/^(stale|conflict)$/);
  const next = prevote(height + 1);
  expect(isSignatureOf(key.publicKey, next, await peer.sign(next, chain), chain)).toBe(true);
}

it("takes over step by step, with a later state file, and then adds one more chain", async () => {
  const { home, dir, ok, serve } = newUser();
  const [key, node, osmosis] = [newKey(), await socketNode(), await socketNode()];
  const files = tmkmsFiles(key, node.url);
  const tmkms = writeTree(files, join(dir, "tmkms"));
  const values = { PATH: "tmkms/tmkms.toml", URL: (await rpcAt(1234, key)).url, FILE: "tmkms/state.json" };
  const steps = section(PAGE, "The steps");
  await ok(steps.step(1).code("pawl migrate"), values);
  expect(existsSync(home.dir)).toBe(false);
  expect(await ok(steps.step(3).code("pawl migrate"), values)).toMatch(
    new RegExp(`${key.json.address}.*1234/2/precommit`, "s"),
  );
  writeTree({ "state.json": tmkmsState(1240) }, tmkms);
  await ok(steps.code("pawl state import"), values);
  await serve(steps.step(5).code("pawl start"));
  await expectToGoOn(node, key, 1240);

  const before = files["tmkms.toml"];
  before.chain.push({ ...before.chain[0], id: "osmosis-1", state_file: "osmosis.json" });
  before.providers.softsign[0].chain_ids.push("osmosis-1");
  before.validator.push({ ...before.validator[0], chain_id: "osmosis-1", addr: osmosis.url });
  writeTree({ "tmkms-before.toml": before, "osmosis.json": tmkmsState(77) }, tmkms);
  writeTree({ passphrase: PASSPHRASE }, home.dir);
  await ok(block(PAGE, "one chain"));
  await expectToGoOn(osmosis, key, 77, "osmosis-1");
});

const inFolders = (cosigners) => Object.fromEntries(cosigners.map((files, index) => [`cosigner-${index + 1}`, files]));

it.each([
  ["tmkms", () => block(PAGE, "from tmkms"), (key, url) => ({ tmkms: tmkmsFiles(key, url) })],
  ["cosmos/kms", () => block(PAGE, "from kms"), (key, url) => ({ ".kms": kmsFiles(key, url) })],
  [
    "a single Horcrux",
    () => block(PAGE, "from Horcrux").split("\n")[0],
    (key, url) => ({ ".horcrux": horcruxFiles(key, url) }),
  ],
  [
    "Horcrux's cosigners",
    () => block(PAGE, "from Horcrux").split("\n")[1],
    (key, url) => inFolders(cosignerFiles(key, url)),
  ],
])("takes the key and the last position from %s", async (_, command, foldersOf) => {
  const { home, dir, ok } = newUser();
  const key = newKey();
  for (const [name, files] of Object.entries(foldersOf(key, (await socketNode()).url)))
    writeTree(files, join(dir, name));
  await ok(command());
  expect(await home.ok("state", "show")).toMatch(new RegExp(`${key.json.address}.*1234/2/precommit`, "s"));
});

it("skips up to the chain's height when the state is lost, and imports a state by name", async () => {
  const { home, dir, ok } = newUser();
  const [key, node] = [newKey(), await socketNode()];
  const rpc = await rpcAt(1200, key);
  await ok(block(PAGE, "lost state"), { CHAIN, KEY_FILE: rpc.keyFile, URL: node.url, RPC_URL: rpc.url });
  expect(await home.ok("state", "show")).toContain("end of height 1201");

  rpc.tip = Number(LAST.height);
  writeTree({ "state.json": cometState(key) }, dir);
  await ok(block(PAGE, "bring the state over"), { NAME: CHAIN, "/path/to/its": dir });
  expect(await home.ok("state", "show")).toContain("1234/2/precommit");
});

it("stops the undo, and changes nothing, if the node keeps its key or its state at another path", async () => {
  const home = await makeHome({ chain: "my-chain-1" });
  const { dir, attempt } = shellOf(home);
  const usual = {
    priv_validator_key_file: "config/priv_validator_key.json",
    priv_validator_state_file: "data/priv_validator_state.json",
    priv_validator_laddr: "unix://signer.sock",
  };
  const configure = (config) =>
    writeTree({ ...nodeFiles(newKey()), "config/config.toml": config }, join(dir, ".cometbft"));
  // As in a user's shell, only the block's own && may stop it.
  const undo = () => attempt(`set +e\n${block(PAGE, "undo")}`);
  const standing = async () => (await home.json("state", "show"))[0].standing;

  for (const setting of ["priv_validator_key_file", "priv_validator_state_file"]) {
    for (const path of [`other/${usual[setting]}`, `${usual[setting]}.new`]) {
      configure({ ...usual, [setting]: path });
      const before = snapshot(dir);
      expect(await undo(), path).toMatchObject({ code: 1 });
      expect(snapshot(dir)).toEqual(before);
    }
  }
  expect(await standing()).toBe("open");

  configure(usual);
  expect(await undo()).toMatchObject({ code: 0 });
  expect(await standing()).toBe("handed_over");
});
