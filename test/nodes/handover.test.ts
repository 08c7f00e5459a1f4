// Pawl signs on a real chain, hands over to a real signer, and takes the validator back from it.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { age, writeTree } from "../home/sources.js";
import { BUILD_TIMEOUT_MS, buildNodes, nodeBinary } from "../support/go.mjs";
import { CHAIN, isSignatureOf, NIL, precommit, prevote } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { makeHome } from "../support/pawl.js";
import { freePort, launch, run, until } from "../support/process.js";
import { horcruxBinary, TMKMS } from "../support/signers.mjs";
import { socketNode } from "../support/socket-node.js";
import { fill, section, shellOf } from "../support/steps.js";
import { describeWith } from "../support/tools.js";

const LAST_HEIGHT = 3;
const steps = section("docs/migrating.md", "Handing over to another signer");
const [toNode, toTmkms, toCosigners, toSingle] = ["`node`", "`tmkms`", "`horcrux`, with", "`horcrux`, a single"].map(
  steps.row,
);

/** tmkms drops a vote that has no address. */
const inRound = (round) => ({ round, validatorAddress: Buffer.alloc(20, 1) });

async function must(program, args, options = {}) {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0) throw new Error(`${args.join(" ")} failed: ${stdout}${stderr}`);
}

/** Runs a command of the page's with that program, and with `args` added. */
function follow(program, command, args, options = {}) {
  return must("bash", ["-ec", `${fill(command, { CHAIN }).replace(/^\w+/, '"$0"')} "$@"`, program, ...args], options);
}

// Each sets a signer up as docs/migrating.md says. `start` makes it dial a node, and gives its processes.

async function fileSigner(keyFile, state) {
  const program = await nodeBinary("0.38", "priv_val_server");
  const stateFile = join(writeTree({ "state.json": state }), "state.json");
  const files = ["-priv-key", keyFile, "-priv-state", stateFile];
  return { start: (url) => [launch(program, ["-addr", url, "-chain-id", CHAIN, ...files])] };
}

async function tmkms(keyFile, state) {
  const dir = writeTree({ "state.json": state });
  const [stateFile, key, identity] = ["state.json", "consensus.key", "identity.key"].map((name) => join(dir, name));
  await follow(TMKMS, toTmkms.code("tmkms softsign"), [keyFile, key]);
  await must(TMKMS, ["softsign", "keygen", identity]);
  const start = (addr) => {
    const config = {
      chain: [{ id: CHAIN, key_format: { type: "hex" }, [toTmkms.code("state_file")]: stateFile }],
      validator: [{ chain_id: CHAIN, addr, secret_key: identity, protocol_version: "v0.38" }],
      providers: { softsign: [{ chain_ids: [CHAIN], path: key }] },
    };
    return [launch(TMKMS, ["start", "--config", join(writeTree({ "tmkms.toml": config }, dir), "tmkms.toml")])];
  };
  return { start, stateFiles: [stateFile] };
}

const horcruxState = (home) => join(home, "state", `${CHAIN}_priv_validator_state.json`);

async function singleHorcrux(keyFile, state) {
  const path = (name) => toSingle.code(name).replace("CHAIN", CHAIN);
  const [program, home] = [
    await horcruxBinary(),
    writeTree({ [path("state/CHAIN_priv_validator_state.json")]: state }),
  ];
  copyFileSync(keyFile, join(home, path("CHAIN_priv_validator_key.json")));
  const start = (privValAddr) => {
    writeTree({ "config.yaml": { signMode: "single", chainNodes: [{ privValAddr }] } }, home);
    return [launch(program, ["start", "--accept-risk", `--home=${home}`])];
  };
  return { start, stateFiles: [horcruxState(home)] };
}

async function horcruxCosigners(keyFile, state) {
  const [program, dir] = [await horcruxBinary(), writeTree({ "state.json": state })];
  const shards = ["--shards=3", `--out=${dir}`, `--home=${dir}`];
  const key = [`--key-file=${keyFile}`, `--chain-id=${CHAIN}`, "--threshold=2"];
  await follow(program, toCosigners.code("horcrux create-ed25519-shards"), [...shards, ...key]);
  await must(program, ["create-ecies-shards", ...shards]);
  const cosigners = [];
  for (const shardID of [1, 2, 3]) cosigners.push({ shardID, p2pAddr: `tcp://127.0.0.1:${await freePort()}` });
  const thresholdMode = { threshold: 2, cosigners, grpcTimeout: "2s", raftTimeout: "1s" };
  const homes = cosigners.map(({ shardID }) => join(dir, `cosigner_${shardID}`));
  const configure = (home, chainNodes) =>
    writeTree({ "config.yaml": { signMode: "threshold", thresholdMode, chainNodes } }, home);
  for (const home of homes) mkdirSync(join(configure(home, []), "state"));
  const importState = toCosigners.code("horcrux state import");
  await Promise.all(homes.map((home) => follow(program, importState, [`--home=${home}`], { cwd: dir })));
  const start = (privValAddr) => {
    configure(homes[0], [{ privValAddr }]);
    return homes.map((home) => launch(program, ["start", `--home=${home}`]));
  };
  const shareState = (home) => join(home, "state", `${CHAIN}_share_sign_state.json`);
  return { start, stateFiles: homes.flatMap((home) => [horcruxState(home), shareState(home)]) };
}

const stopAll = (processes) => Promise.all(processes.map((one) => one.stop()));

/** A lone validator, so that no block comes without its signer. Pawl's last vote is its precommit at LAST_HEIGHT. */
async function handedOver(to) {
  const laddr = `tcp://127.0.0.1:${await freePort()}`;
  const home = await makeHome({ nodes: [laddr] });
  home.edit((config) => Object.assign(config.validator[0], { stop_height: LAST_HEIGHT }));
  const [node] = await createNetwork({ version: "0.38", chainId: CHAIN, validators: [{ ...home.key(), laddr }] });
  const daemon = await home.start();
  node.start();
  await node.waitForHeight(LAST_HEIGHT);
  const shell = shellOf(home);
  await shell.ok(steps.step(1).code("pawl handover"), { SIGNER: to });
  await Promise.all([node.stop(), daemon.stop()]);
  expect(await shell.confirm(steps.step(3).code("pawl keys export"))).toBe(0);
  const state = readFileSync(join(shell.dir, "state.json"), "utf8");
  return { home, node, laddr, state, keyFile: join(shell.dir, "priv_validator_key.json") };
}

/** No node can be made to ask for a conflict, so the test asks in its place. */
async function expectToRefuseConflict(signer, { home, state }) {
  const [standIn, round] = [await socketNode(), Number(JSON.parse(state).round)];
  const processes = signer.start(standIn.url);
  const peer = await standIn.accept();
  const conflict = precommit(LAST_HEIGHT, NIL, inRound(round));
  const isDoubleSign = /double sign|conflicting data|lastVote|differ|EOF/i;
  await until("a refusal for the right reason", async () => {
    const { description, signature } = await peer.sign(conflict);
    return signature || isDoubleSign.test(description) ? { signature } : Promise.reject(new Error(description));
  }).then(({ signature }) => expect(signature).toBeUndefined());
  const next = prevote(LAST_HEIGHT, NIL, inRound(round + 1));
  expect(isSignatureOf(home.key().publicKey, next, await peer.sign(next))).toBe(true);
  await stopAll(processes);
}

async function expectBlocks(node) {
  expect(await node.signedAt(await node.waitForBlocks(2))).toBe(Flag.commit);
}

async function takeBack(home, stateFiles) {
  const positionIn = (file) => JSON.parse(readFileSync(file, "utf8")).height;
  for (const file of stateFiles.toSorted((a, b) => positionIn(b) - positionIn(a))) {
    age(file);
    await shellOf(home).ok(section("docs/migrating.md", "The way back").step(2).code("pawl state import"), {
      FILE: file,
    });
  }
  expect((await home.json("state", "show"))[0]).toMatchObject({ standing: "open" });
}

function handsOverTo(name, to, setUp) {
  it(`to ${name}, which refuses a conflict with Pawl's last vote, makes blocks, and hands back`, async () => {
    const before = await handedOver(to);
    const { home, node, laddr, keyFile, state } = before;
    const signer = await setUp(keyFile, state);
    await expectToRefuseConflict(signer, before);
    const processes = signer.start(laddr);
    await until("the signer to dial", () =>
      /retry|refused|I\/O error/i.test(processes[0].stdout + processes[0].stderr),
    );
    node.start();
    await expectBlocks(node);
    await node.stop();
    await stopAll(processes);
    await takeBack(home, signer.stateFiles);
  });
}

describeWith(["go", "cc", "script"], "a hand-over", () => {
  beforeAll(async () => {
    await buildNodes(["0.38"]);
    await nodeBinary("0.38", "priv_val_server");
    await horcruxBinary();
  }, BUILD_TIMEOUT_MS);

  it("to a node, which refuses a conflict with Pawl's last vote, makes blocks, and hands back", async () => {
    const before = await handedOver("node");
    const { home, node, laddr, keyFile, state } = before;
    // The node's own signing code, as a program that can be asked.
    await expectToRefuseConflict(await fileSigner(keyFile, state), before);
    copyFileSync(keyFile, join(node.home, toNode.code("config/"), basename(keyFile)));
    writeFileSync(join(node.home, toNode.code("data/priv_validator_state.json")), state);
    node.setSigner();
    // So that the node is stopped between two heights. A lone validator cannot get over a vote that it has lost.
    node.configure({ "consensus.timeout_commit": "1s" });
    node.start();
    await expectBlocks(node);
    await node.stop();

    await takeBack(home, [node.stateFile]);
    home.edit((config) => delete config.validator[0].stop_height);
    await home.start();
    node.setSigner(laddr);
    node.start();
    await expectBlocks(node);
  });

  handsOverTo("a single Horcrux", "horcrux", singleHorcrux);
  handsOverTo("three Horcrux cosigners", "horcrux", horcruxCosigners);
});

describeWith(["go", "cc", "script", "tmkms"], "a hand-over", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  handsOverTo("tmkms", "tmkms", tmkms);

  it("to tmkms of a floor whose vote is unknown closes nil and every block there", async () => {
    const home = await makeHome();
    await home.ok("state", "raise", "--height", "7", "--round", "1");
    const signer = await tmkms(home.path("keys/main.json"), await home.ok("handover", "--to", "tmkms"));
    const standIn = await socketNode();
    const [process] = signer.start(standIn.url);
    // tmkms answers a step that lies behind it by hanging up.
    await expect((await standIn.accept()).sign(precommit(7, NIL, inRound(1)))).rejects.toThrow("closed");
    const next = prevote(7, NIL, inRound(2));
    expect(isSignatureOf(home.key().publicKey, next, await (await standIn.accept()).sign(next))).toBe(true);
    expect(process.stdout + process.stderr).toContain("step regression");
  });
});
