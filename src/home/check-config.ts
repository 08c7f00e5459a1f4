// What can be known of a config without a secret, a network or the sign state, for "config check".
import { explain, PawlError, SetupError } from "../common/errors.js";
import { type Config, checkServable } from "../config/config.js";
import { loadIdentity } from "../keys/identity.js";
import type { PublicKey } from "../keys/key.js";
import { readPublicKey, secretFilesOf } from "../keys/open.js";
import { readSecretFile } from "../keys/secret.js";
import { checkKeys, isOneKey } from "../protocols/key-rules.js";
import { readTlsMaterial } from "../tls/files.js";

/** Reads the files that a start would read, and throws one error with all that is wrong. */
export async function checkFiles(config: Config): Promise<void> {
  const { home, grpc, threshold, store, validators } = config;
  const faults = new Set<string>();
  const attempt = async <T>(check: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof PawlError)) throw error;
      faults.add(explain(error));
      return undefined;
    }
  };

  await attempt(() => checkServable(config));
  const storeTls = store?.ca && store.cert && store.key && { ca: store.ca, cert: store.cert, key: store.key };
  for (const files of [grpc && { ...grpc, ca: grpc.client_ca }, threshold, storeTls]) {
    if (files) await attempt(() => readTlsMaterial(files));
  }
  const known: { validator: Config["validators"][number]; publicKey: PublicKey }[] = [];
  for (const validator of validators) {
    const { key, nodes, identity, chain_id, name } = validator;
    if (nodes.some(({ scheme }) => scheme !== "unix")) await attempt(() => loadIdentity(identity));
    const kind = key.kind === "file" ? "passphrase" : key.kind === "token" ? "PIN" : "secret";
    const secretFile = secretFilesOf(key).at(-1);
    if (secretFile) await attempt(() => readSecretFile(secretFile, kind));
    const publicKey = key.kind === "file" && (await attempt(() => readPublicKey(key, { home })));
    if (!publicKey) continue;
    const twin = known.find((other) => other.validator.chain_id === chain_id && isOneKey(other.publicKey, publicKey));
    if (twin) faults.add(`the validators "${twin.validator.name}" and "${name}" are one key on one chain. Keep one.`);
    known.push({ validator, publicKey });
  }
  await attempt(() => checkKeys(known));
  if (faults.size > 0) throw new SetupError([...faults].join("\n"));
}
