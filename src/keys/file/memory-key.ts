// A key that this process holds.
import { loadAlgorithm } from "../algorithm.js";
import { ed25519 } from "../algorithms/ed25519.js";
import { signExpanded } from "../algorithms/ed25519-expanded.js";
import type { Custody, Key } from "../key.js";
import { wipe } from "../memory.js";
import type { PrivateKey } from "../private-key.js";
import { shareOf } from "../share.js";

type Sign = (message: Uint8Array) => Uint8Array | Promise<Uint8Array>;

export async function memoryKey(key: PrivateKey, custody: Custody): Promise<Key> {
  const { sign, signDigest } = await signerOf(key);
  let problem: string | undefined;
  const whileOpen =
    (action: Sign): Key["sign"] =>
    async (bytes) => {
      if (problem) throw new Error(problem);
      return action(bytes);
    };
  return {
    publicKey: key.publicKey,
    custody,
    sign: whileOpen(sign),
    signDigest: signDigest && whileOpen(signDigest),
    share: shareOf(key),
    problem: () => problem,
    async close() {
      problem = "the key is closed";
      wipe(key.secret);
    },
  };
}

/** What is quick is signed on this thread. The rest takes milliseconds, which no other vote should wait. */
async function signerOf(key: PrivateKey): Promise<{ sign: Sign; signDigest?: Sign }> {
  const { algorithm, expanded, secret, publicKey } = key;
  if (key.sharing) return { sign: () => Promise.reject(new Error("a share signs only together with other cosigners")) };
  if (expanded) return { sign: (message) => signExpanded(secret, publicKey.bytes, message) };
  if (algorithm === "ed25519") return { sign: (message) => ed25519.sign(secret, message) };
  const { generate, sign, overDigest, quickUpToBytes } = await loadAlgorithm(algorithm);
  const threads = await import("./threads.js");
  if (quickUpToBytes === undefined) return threads.threadSigner(key);
  // The first signature compiles the code, which no vote should wait for.
  sign(generate(), new Uint8Array());
  return {
    sign: (message) => (message.length <= quickUpToBytes ? sign(secret, message) : threads.signOnThread(key, message)),
    signDigest: overDigest && ((digest) => overDigest.sign(secret, threads.checkedDigest(digest))),
  };
}
