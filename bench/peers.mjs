// The other signers, each as it comes, and the floor. A Pawl home lends each its key file and certificates.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify as toml } from "smol-toml";
import { stringify as yaml } from "yaml";
import { CHAIN, makeHome } from "./homes.mjs";
import { freeAddress, until } from "./processes.mjs";
import { ownProgram, ROOT } from "./tools.mjs";

const lentFiles = (dir) => makeHome(ROOT, join(dir, "lent"));

function fileSignerCommand(program, dir, address, keyFile) {
  const state = join(dir, "state.json");
  writeFileSync(state, JSON.stringify({ height: "0", round: 0, step: 0 }));
  return [program, "-addr", address, "-chain-id", CHAIN, "-priv-key", keyFile, "-priv-state", state];
}

export const goSigner = {
  id: "go",
  label: "Go signer",
  transport: "tcp",
  tool: "CometBFT priv_val_server",
  async prepare({ dir, nodes: [node], program }) {
    return { commands: [fileSignerCommand(program, dir, node, (await lentFiles(dir)).keyFile)] };
  },
};

export const goGrpcSigner = {
  id: "go",
  label: "Go signer",
  tool: "Tendermint priv_val_server",
  note: "The precommits are for nil, so that no signer signs an extension: Tendermint 0.35 has none.",
  async prepare({ dir, program }) {
    const [address, { keyFile, tls }] = [await freeAddress(), await lentFiles(dir)];
    const files = ["-certfile", `${tls}/server.crt`, "-keyfile", `${tls}/server.key`, "-rootcafile", `${tls}/ca.crt`];
    return { commands: [[...fileSignerCommand(program, dir, address, keyFile), ...files]], address, tls };
  },
};

const floorCommand = async (dir, ...args) => [await ownProgram("floor"), CHAIN, join(dir, "block"), ...args];

export const floor = {
  id: "floor",
  label: "Floor",
  transport: "tcp",
  prepare: async ({ dir, nodes }) => ({ commands: [await floorCommand(dir, ...nodes)] }),
};

export const grpcFloor = {
  id: "floor",
  label: "Floor",
  async prepare({ dir }) {
    const [address, { tls }] = [await freeAddress(), await lentFiles(dir)];
    return { commands: [await floorCommand(dir, address, tls)], address, tls };
  },
};

export const tmkms = {
  id: "tmkms",
  label: "tmkms (no sync)",
  transport: "tcp",
  tool: "tmkms",
  // It answers with a vote message that has no field for one.
  dropsExtensions: true,
  note: "tmkms makes each extension signature but leaves it out of the reply, so those are not verified.",
  async prepare({ dir, nodes: [addr], program, run }) {
    const [config, identity] = [join(dir, "tmkms.toml"), join(dir, "identity.key")];
    await run([program, "softsign", "keygen", identity]);
    const softsign = [{ chain_ids: [CHAIN], key_format: "json", path: (await lentFiles(dir)).keyFile }];
    const chain = [{ id: CHAIN, key_format: { type: "hex" }, sign_extensions: true, state_file: `${dir}/state.json` }];
    const validator = [{ chain_id: CHAIN, addr, secret_key: identity, protocol_version: "v0.38" }];
    writeFileSync(config, toml({ chain, validator, providers: { softsign } }));
    return { commands: [[program, "start", "--config", config]] };
  },
};

export const cosmosKms = { id: "kms", label: "cosmos/kms", tool: "cosmos/kms" };

/** Cosigner 1 serves the node and is made the leader, which spares Horcrux a hop. */
export const horcrux = {
  id: "horcrux",
  label: "Horcrux 2-of-3",
  transport: "tcp",
  tool: "Horcrux",
  note: "Horcrux writes its state files in the background, and does not wait for them.",
  async prepare({ dir, nodes: [privValAddr], program, run }) {
    const shards = ["--shards=3", `--out=${dir}`];
    const key = [`--key-file=${(await lentFiles(dir)).keyFile}`, `--chain-id=${CHAIN}`, "--threshold=2"];
    await run([program, "create-ed25519-shards", ...shards, ...key, `--home=${dir}`]);
    await run([program, "create-ecies-shards", ...shards, `--home=${dir}`]);
    const cosigners = [];
    for (const shardID of [1, 2, 3]) cosigners.push({ shardID, p2pAddr: `tcp://${await freeAddress()}` });
    const thresholdMode = { threshold: 2, cosigners, grpcTimeout: "500ms", raftTimeout: "500ms" };
    const homes = cosigners.map(({ shardID }) => {
      const home = join(dir, `cosigner_${shardID}`);
      const chainNodes = shardID === 1 ? [{ privValAddr }] : [];
      mkdirSync(join(home, "state"));
      writeFileSync(join(home, "config.yaml"), yaml({ signMode: "threshold", thresholdMode, chainNodes }));
      return `--home=${home}`;
    });
    const leads = async () => {
      if ((await run([program, "leader", homes[0]])) === "Current leader: 1") return true;
      await run([program, "elect", "1", homes[0]]);
    };
    return {
      commands: homes.map((home) => [program, "start", home]),
      afterStart: () => until("Horcrux's election", leads),
    };
  },
};
