// Pawl homes, made by the modules of the build that will run them: a thousand CLI calls would take minutes.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { stringify } from "smol-toml";

export const CHAIN = "bench-1";
const FILL_BATCH = 10_000;

async function load(root, ...modules) {
  const loaded = await Promise.all(modules.map((name) => import(pathToFileURL(join(root, "dist", `${name}.js`)))));
  return Object.assign({}, ...loaded);
}

/** One validator for each node, each with its own key; with no nodes, one that serves the gRPC client. */
export async function makeHome(root, home, { nodes, algorithm = "ed25519", ...tables } = {}) {
  const pawl = await load(
    root,
    "cli/new-home",
    "consensus/messages",
    "keys/identity",
    "keys/key-file",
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
      ...(node ? { nodes: [node] } : { clients: ["client"] }),
    });
    states.push({ publicKey: key.publicKey, chainId: CHAIN, kind: "init", floor: { position: pawl.NOTHING_SIGNED } });
  }
  await pawl.createHome(home, { config: stringify(config), files, states });
  return { publicKey: states[0].publicKey, keyFile: join(home, "keys/v0.json"), tls: join(home, "tls") };
}

/** Appends linked entries of a real vote's size. Their signatures are random bytes, which signing never reads. */
export async function fillHistory(root, home, publicKey, count) {
  const pawl = await load(root, "keys/public-key", "store/entry", "store/ledger", "store/open");
  const id = pawl.ledgerId(await pawl.addressOf(publicKey), CHAIN);
  const [signBytes, signature] = [112, 64].map((size) => randomBytes(size).toString("base64"));
  const store = await pawl.openStore({ home });
  try {
    let last = await new pawl.Ledger(store, id).read();
    for (let done = 0; done < count; ) {
      // Writes of one turn of the event loop share a commit.
      const writes = [];
      for (; done < count && writes.length < FILL_BATCH; done++) {
        const position = { height: BigInt(1 + (done >> 1)), round: 0, step: 2 + (done & 1) };
        const change = { kind: "signed", caller: "tcp://127.0.0.1:26659", position, signBytes, signature };
        const entry = pawl.nextEntry(id, last, change);
        writes.push(store.swap(id, last.text, entry));
        last = entry;
      }
      if ((await Promise.all(writes)).at(-1) !== last.text) throw new Error("the store refused the history");
    }
  } finally {
    await store.close();
  }
}
