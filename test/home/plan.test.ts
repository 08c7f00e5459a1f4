import { createHash } from "node:crypto";
import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { explain } from "../../src/common/errors.js";
import { parseNodeAddress } from "../../src/config/address.js";
import { parseConfig } from "../../src/config/load.js";
import { readChainId } from "../../src/home/migrate/genesis.js";
import { layOut } from "../../src/home/migrate/layout.js";
import { planMigration } from "../../src/home/migrate/plan.js";
import { formatPosition } from "../../src/protocols/tendermint/messages.js";
import { A, CHAIN, prevote } from "../support/messages.js";
import {
  base64,
  cometState,
  cosignerFiles,
  hex,
  horcruxFiles,
  kmsFiles,
  LAST,
  NODE,
  newKey,
  nodeFiles,
  SOURCES,
  shareState,
  thresholdState,
  tmkmsFiles,
  tmkmsState,
  writeTree,
} from "./sources.js";

const key = newKey();
const CARRIED = { name: CHAIN, publicKey: hex(key.publicKey), position: "1234/2/precommit" };

/** Each source is a path, or the files of a new folder. */
async function plan(sources, choices = {}) {
  const paths = sources.map((source) => (typeof source === "string" ? source : writeTree(source)));
  const { validators, warnings, notCarriedOver } = await planMigration(paths, choices);
  const layout = layOut(validators, { home: "/home" });
  return {
    validators: validators.map(({ name, key, floor, nodes, stopHeight }) => ({
      name,
      publicKey: hex(key.publicKey.bytes),
      position: formatPosition(floor.position),
      nodes: nodes.map(({ url }) => url),
      stopHeight,
    })),
    identities: parseConfig(layout.config, "/home").validators.map(
      ({ identity }) => JSON.parse(layout.identities.get(identity.slice("/home/".length))).priv_key.value,
    ),
    warnings: warnings.join("\n"),
    left: notCarriedOver.join("\n"),
  };
}

const refusal = (sources, choices = {}) => plan(sources, choices).then(() => "accepted", explain);
const named = (validator, url) => ({ validator, node: parseNodeAddress(url) });

describe.each(Object.keys(SOURCES))("the files of %s", (tool) => {
  it("are refused if any state file is missing", async () => {
    const trees = SOURCES[tool](key);
    const cases = trees.flatMap((files, at) => Object.keys(files).flatMap((n) => (/state/.test(n) ? [[at, n]] : [])));
    expect(cases.length).toBeGreaterThan(0);
    for (const [at, name] of cases) {
      const dirs = trees.map((files) => writeTree(files));
      rmSync(join(dirs[at], name));
      expect(await refusal(dirs)).toContain(`${join(dirs[at], name)} of ${CHAIN} does not exist`);
    }
  });

  it.each(["utf8", "utf16le"])("give the same result in %s with a byte-order mark and CRLF", async (encoding) => {
    const dirs = SOURCES[tool](key).map((files) => {
      const dir = writeTree(files);
      for (const path of Object.keys(files).map((name) => join(dir, name))) {
        const text = `\n${readFileSync(path, "utf8")}\n\n`.replaceAll("\n", "\r\n");
        if (!path.endsWith("genesis.json")) writeFileSync(path, `\uFEFF${text}`, encoding);
      }
      return dir;
    });
    expect((await plan(dirs)).validators).toMatchObject([CARRIED]);
  });
});

describe("a node's home", () => {
  const paths = { key: "secrets/key.json", state: "secrets/state.json", genesis: "chain.json" };

  it.each([
    { priv_validator_key_file: paths.key, priv_validator_state_file: paths.state, genesis_file: paths.genesis },
    { "genesis-file": paths.genesis, "priv-validator": { "key-file": paths.key, "state-file": paths.state } },
  ])("is read from the paths in config.toml, not the usual ones", async (config) => {
    const files = {
      ...nodeFiles(newKey()),
      "config/config.toml": config,
      [paths.key]: key.json,
      [paths.state]: cometState(key, LAST, "moved-1"),
      [paths.genesis]: { chain_id: "moved-1" },
    };
    expect((await plan([files])).validators).toMatchObject([
      { ...CARRIED, name: "moved-1", nodes: ["tcp://127.0.0.1:26659"] },
    ]);
  });

  it.each([{ priv_validator_laddr: NODE }, { "priv-validator": { laddr: NODE } }])(
    "is refused if it has a remote signer",
    async (config) => {
      expect(await refusal([{ ...nodeFiles(key), "config/config.toml": config }])).toContain("uses a remote signer");
    },
  );

  it("takes its chain ID from --chain, but only if the state agrees", async () => {
    const files = { ...nodeFiles(key), "config/genesis.json": "" };
    expect(await refusal([files])).toContain("--chain");
    expect((await plan([files], { chains: [CHAIN] })).validators).toMatchObject([CARRIED]);
    expect(await refusal([files], { chains: ["typo-1"] })).toContain(`is the state of chain "${CHAIN}"`);
  });

  it("is refused with another key's state, and warned of with one that is new", async () => {
    const withState = (state) => [{ ...nodeFiles(key), "data/priv_validator_state.json": state }];
    expect(await refusal(withState(cometState(newKey())))).toContain("was not made by this key");
    expect((await plan(withState({ height: "0", round: 0, step: 0 }))).warnings).toContain("nothing was ever signed");
  });

  it("has its chain ID found after 40 MB that name other chains", () => {
    const path = join(writeTree({ "genesis.json": '\uFEFF{"note":"chain_id","app_state":[' }), "genesis.json");
    appendFileSync(path, '{"chain_id":"wrong-1","memo":"\\"}],\\\\"},'.repeat(1_000_000));
    appendFileSync(path, '0],\n "chain_id" : "right\\u002d1"\n}');
    expect(readChainId(path)).toBe("right-1");
  });

  it("has its chain ID found in a genesis file saved as UTF-16", () => {
    const dir = writeTree({ "genesis.json": Buffer.from('\uFEFF{"chain_id":"hub-4"}', "utf16le") });
    expect(readChainId(`${dir}/genesis.json`)).toBe("hub-4");
  });
});

describe("a tmkms.toml", () => {
  function edited(change, more = {}) {
    const files = { ...tmkmsFiles(key), ...more };
    change(files["tmkms.toml"]);
    return files;
  }

  it("has its default state file in the working directory", async () => {
    const files = edited((config) => delete config.chain[0].state_file);
    const state = (height) => ({ [`${CHAIN}_priv_validator_state.json`]: tmkmsState(height) });
    const [dir, workdir] = [writeTree({ ...files, ...state(5) }), writeTree({ ...files, ...state(1234) })];
    expect(await refusal([files])).toContain("--workdir");
    expect((await plan([dir])).warnings).toContain("--workdir");
    expect((await plan([dir], { workdir })).validators).toMatchObject([CARRIED]);

    const cwd = process.cwd();
    onTestFinished(() => process.chdir(cwd));
    process.chdir(workdir);
    expect(await refusal([dir])).toMatch(/could be .* or /);
    expect((await plan([{ "tmkms.toml": files["tmkms.toml"] }])).validators).toMatchObject([CARRIED]);
  });

  it("is recognised under any name, with absolute paths and an expanded key", async () => {
    const expanded = createHash("sha512").update(key.seed).digest();
    expanded[0] &= 0xf8;
    expanded[31] = (expanded[31] & 0x7f) | 0x40;
    const secrets = writeTree({ key: base64(expanded), state: tmkmsState() });
    const dir = writeTree({
      "hub.conf": `[[chain]]\nid = "${CHAIN}"\nstate_file = "${secrets}/state"
        [[providers.softsign]]\nchain_ids = ["${CHAIN}"]\npath = "${secrets}/key"`,
    });
    const { validators, warnings } = await plan([join(dir, "hub.conf")]);
    expect(validators).toMatchObject([CARRIED]);
    expect(warnings).toContain("no node to dial");
    expect(warnings).not.toContain("--workdir");
  });

  it("loses node IDs, and gives the lowest max_height and the first identity to all nodes", async () => {
    const [first, second] = [newKey(), newKey()];
    const validator = [
      { addr: `tcp://${"ab".repeat(20)}@10.0.0.1:26659`, secret_key: "first.key", max_height: "9000" },
      { addr: "tcp://[::1]:26659", secret_key: "second.key", max_height: 10_000 },
      { addr: "unix://relative.sock" },
    ].map((table) => ({ chain_id: CHAIN, ...table }));
    const more = { "first.key": base64(first.seed), "second.key": base64(second.seed) };
    const { validators, identities, left } = await plan([edited((c) => Object.assign(c, { validator }), more)]);
    expect(validators).toMatchObject([{ nodes: [NODE, "tcp://[::1]:26659"], stopHeight: 9000n }]);
    expect(identities).toEqual([first.json.priv_key.value]);
    for (const item of ["node ID", "max_height", "second.key", "relative.sock"]) expect(left).toContain(item);
  });

  it("never has the validator's key written out as an identity", async () => {
    const { identities, left } = await plan([{ ...tmkmsFiles(key), "identity.key": base64(key.seed) }]);
    expect(identities).not.toContain(key.json.priv_key.value);
    expect(left).toContain("it is a validator's key");
  });

  it("has its devices, account keys and hooks listed as not carried over", async () => {
    const files = edited((config) => {
      config.chain[0].state_hook = { cmd: ["false"] };
      config.chain.push({ id: "device-1" });
      config.providers.yubihsm = [{ auth: { password: "hunter2" }, keys: [{ chain_ids: ["device-1"], key: 1 }] }];
      config.providers.softsign.push({ chain_ids: [CHAIN], key_type: "account", path: "account.key" });
    });
    const { validators, left } = await plan([files]);
    expect(validators).toMatchObject([CARRIED]);
    for (const item of ["yubihsm", "chain device-1", "account.key", "state_hook"]) expect(left).toContain(item);
    expect(left).not.toContain("hunter2");
    expect(await refusal([files], { chains: ["device-1"] })).toMatch(/found no key file.*yubihsm/s);
  });

  it("is refused with a max_height that is no height, or two keys for one chain", async () => {
    const badHeight = edited((config) => Object.assign(config.validator[0], { max_height: "1,000" }));
    expect(await refusal([badHeight])).toContain("validator[1].max_height");
    expect(await refusal([edited(({ providers: { softsign } }) => softsign.push(softsign[0]))])).toContain("two");
  });
});

describe("a kms.yaml", () => {
  it("gives each chain its own key, state file and identity", async () => {
    const [other, identity] = [newKey(), newKey()];
    const files = {
      ...kmsFiles(key),
      "kms.yaml": `
chains: [{ id: ${CHAIN}, state_file: }, { id: 1e3, state_file: elsewhere.json }, { id: token-1 }]
keys:
  - { chain_ids: [${CHAIN}], key_file: key.json }
  - { chain_ids: [1e3], key_file: bare.key, backend: file }
  - { chain_ids: [token-1], backend: pkcs11, pin: "480159" }
validators:
  - &first { chain_id: ${CHAIN}, addr: "${NODE}", identity_key: identity.json }
  - { <<: *first, chain_id: 1e3, addr: "tcp://10.0.0.2:26659", identity_key: second.json }
grpc: { listen: "10.0.0.3:9090" }`,
      "bare.key": other.json.priv_key.value,
      "elsewhere.json": { height: "9", round: 0, step: 2 },
      "second.json": identity.json,
    };
    const { validators, identities, left } = await plan([files]);
    expect(validators).toMatchObject([
      CARRIED,
      { name: "1e3", publicKey: hex(other.publicKey), position: "9/0/prevote" },
    ]);
    expect(identities).toEqual([files["identity.json"].priv_key.value, identity.json.priv_key.value]);
    expect(left).toMatch(/grpc.*token-1: its key is in the pkcs11 backend/s);
    expect(left).not.toContain("480159");
  });

  it("is not quoted when it is broken, since it may hold a PIN", async () => {
    const message = await refusal([{ "kms.yaml": 'chains: []\nkeys:\n  - pin: "480159\n  x' }]);
    expect(message).toContain("is not valid YAML");
    expect(message).not.toContain("480159");
  });
});

describe("Horcrux's homes", () => {
  const SHARD = `${CHAIN}_shard.json`;

  it("give the key from any three of five shards", async () => {
    const homes = cosignerFiles(key, NODE, 3, 5).map((files) => writeTree(files));
    for (let subset = 1; subset < 32; subset++) {
      const given = homes.filter((_, index) => subset & (1 << index));
      if (given.length === 1)
        expect((await planMigration(given)).validators[0].key.sharing).toMatchObject({ threshold: 3, count: 5 });
      else if (given.length < 3) expect(await refusal(given)).toContain("needs 3 different shards");
      else expect((await plan(given)).validators).toMatchObject([{ ...CARRIED, nodes: [NODE] }]);
    }
  });

  it("give the highest position in any state file of any cosigner", async () => {
    const later = prevote(1234, A, { round: 3 });
    const states = { priv_validator_state: thresholdState(key, later), share_sign_state: shareState(key, later) };
    for (const cosigner of [0, 1, 2]) {
      for (const [name, state] of Object.entries(states)) {
        const homes = cosignerFiles(key);
        homes[cosigner][`state/${CHAIN}_${name}.json`] = state;
        expect((await plan(homes)).validators).toMatchObject([{ position: "1234/3/prevote" }]);
      }
    }
  });

  it("are refused if a shard is a copy, is damaged, or is from another split or key", async () => {
    const [first, second, third] = cosignerFiles(key);
    const withShard = (files, change) => ({ ...files, [SHARD]: { ...files[SHARD], ...change } });
    const damaged = withShard(third, { privateShard: base64(Buffer.alloc(32, 1)) });
    expect(await refusal([first, first])).toContain("needs 2 different shards");
    expect(await refusal([first, second, damaged])).toContain("do not combine to their public key");
    expect(await refusal([first, cosignerFiles(key)[1]])).toContain("do not combine to their public key");
    expect(await refusal([first, cosignerFiles(newKey())[1]])).toContain("not shards of one set");
    expect(await refusal([first, withShard(second, { id: 0 })])).toContain("missing or damaged");
  });

  it("have their keys read from keyDir", async () => {
    const files = horcruxFiles(newKey());
    files["config.yaml"].keyDir = writeTree(horcruxFiles(key));
    files[`state/${CHAIN}_priv_validator_state.json`] = cometState(key);
    expect((await plan([files])).validators).toMatchObject([CARRIED]);
  });

  it("with several chains, have their nodes placed by --node", async () => {
    const files = { ...horcruxFiles(key), ...horcruxFiles(key, NODE, "other-1") };
    expect(await plan([files])).toMatchObject({
      validators: [{ nodes: [] }, { nodes: [] }],
      left: expect.stringContaining(`--node CHAIN=${NODE}`),
    });
    expect(await plan([files], { nodes: [named(CHAIN, NODE)] })).toMatchObject({
      validators: [
        { name: "other-1", nodes: [] },
        { ...CARRIED, nodes: [NODE] },
      ],
      left: "",
    });
    expect(await refusal([files], { nodes: [named(undefined, NODE)] })).toContain("NAME=URL");
    expect((await plan([files], { chains: [CHAIN] })).validators).toMatchObject([{ ...CARRIED, nodes: [] }]);
  });
});

describe("several sources", () => {
  it("make one validator of one key on one chain, at the higher state, in either order", async () => {
    const sources = [{ ...tmkmsFiles(key), "state.json": tmkmsState(2000, 0, 0) }, nodeFiles(key)];
    for (const order of [sources, sources.toReversed()]) {
      expect((await plan(order)).validators).toMatchObject([{ position: "2000/0/proposal", nodes: [NODE] }]);
    }
  });

  it("make two validators of two keys on one chain, unless they claim one node", async () => {
    const { validators } = await plan([nodeFiles(key), nodeFiles(newKey())]);
    expect(validators).toMatchObject([CARRIED, { name: `${CHAIN}/2`, nodes: ["tcp://127.0.0.1:26660"] }]);
    expect(await refusal([kmsFiles(key), tmkmsFiles(newKey())])).toContain("appears twice");
  });

  it("are refused if one is nobody's config", async () => {
    const dir = writeTree(nodeFiles(key));
    for (const path of ["data", "config/priv_validator_key.json"]) {
      expect(await refusal([dir, join(dir, path)])).toContain("pawl init --chain ID --key");
    }
  });
});
