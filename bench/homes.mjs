// Pawl homes, made by the modules of the build that will run them: a thousand CLI calls would take minutes.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { stringify } from "smol-toml";

export const CHAIN = "bench-1";
const FILL_BATCH = 10_000;

/** `modules` are where they lie in this build, or in the first release, which can be run beside it. */
async function load(root, ...modules) {
  const paths = modules.map((name) => join(root, "dist", `${name}.js`)).filter(existsSync);
  return Object.assign({}, ...(await Promise.all(paths.map((path) => import(pathToFileURL(path))))));
}

/** One validator for each node, each with its own key; with no nodes, one that serves the gRPC client. All have `settings`. */
export async function makeHome(root, home, { nodes, algorithm = "ed25519", settings, ...tables } = {}) {
  const pawl = await load(
    root,
    ...["home/create", "cli/new-home"],
    ...["keys/file/key-file", "keys/key-file"],
    "protocols/tendermint/protocol",
    "keys/identity",
    "keys/private-key",
  );
  const config = { ...tables, key: {}, validator: [] };
  const files = { "keys/identity.json": pawl.encodeIdentity() };
  const states = [];
  for (const [index, node] of (nodes ?? [undefined]).entries()) {
    const [name, key] = [`v${index}`, await pawl.generatePrivateKey(algorithm)];
    const file = `keys/${name}.json`;
    files[file] = await pawl.encodeKeyFile(key, undefined);
    config.key[name] = { file };
    config.validator.push({
      name,
      chain_id: CHAIN,
      key: name,
      ...settings,
      ...(node ? { nodes: [node] } : { clients: ["client"] }),
    });
    const position = pawl.tendermint?.start ?? { height: 0n, round: 0, step: 0 };
    states.push({
      protocol: pawl.tendermint,
      publicKey: key.publicKey,
      chainId: CHAIN,
      kind: "init",
      floor: { position },
    });
  }
  await pawl.createHome(home, { config: stringify(config), files, states });
  return { publicKey: states[0].publicKey, keyFile: join(home, "keys/v0.json"), tls: join(home, "tls") };
}

/** Appends linked entries of a real vote's size. Their signatures are random bytes, which signing never reads. */
export async function fillHistory(root, home, publicKey, count) {
  const pawl = await load(
    root,
    "keys/public-key",
    "ledger/entry",
    "ledger/trail",
    "protocols/tendermint/protocol",
    "store/open",
  );
  const id = pawl.ledgerId(await pawl.addressOf(publicKey), CHAIN);
  const [signBytes, signature] = [112, 64].map((size) => randomBytes(size).toString("base64"));
  const store = await pawl.openStore({ home });
  try {
    let last = await new pawl.Trail(store, id, pawl.tendermint).read();
    for (let done = 0; done < count; ) {
      // Writes of one turn of the event loop share a commit.
      const writes = [];
      for (; done < count && writes.length < FILL_BATCH; done++) {
        const claim = { lane: "consensus", position: [1 + (done >> 1), 0, 2 + (done & 1)].map(BigInt), value: "" };
        const change = { kind: "signed", caller: "tcp://127.0.0.1:26659", claim, signBytes, signature };
        const entry = pawl.nextEntry(pawl.tendermint, id, last, change);
        writes.push(store.swap(id, last.text, entry));
        last = entry;
      }
      if ((await Promise.all(writes)).at(-1) !== last.text) throw new Error("the store refused the history");
    }
  } finally {
    await store.close();
  }
}
