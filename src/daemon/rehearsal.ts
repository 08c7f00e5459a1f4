// V8 compiles a function well only once it has run thousands of times, which takes hours at a chain's pace. So after a
// start, Pawl sends votes through the code of the request path. They meet no real key, store, log or metric: the key is
// made here and wiped, and the ledger is one variable.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { encode } from "../common/encode.js";
import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import type { ValidatorConfig } from "../config/config.js";
import { Message } from "../gen/tendermint/privval/types.js";
import { memoryKey } from "../keys/file/memory-key.js";
import type { Key } from "../keys/key.js";
import { generatePrivateKey } from "../keys/private-key.js";
import { pubKeyResponse } from "../keys/public-key.js";
import { Ledger } from "../ledger/ledger.js";
import { Trail } from "../ledger/trail.js";
import { Privval } from "../protocols/tendermint/privval.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { answer, decodeRequest } from "../protocols/tendermint/replies.js";
import { PRECOMMIT, PREVOTE } from "../protocols/tendermint/rules.js";
import { isRefusal } from "../signer/outcome.js";
import { Signer } from "../signer/signer.js";
import type { Store } from "../store/store.js";
import { MAX_REQUEST_BYTES } from "../transport/limits.js";
import { ByteQueue } from "../transport/socket/byte-queue.js";
import { takeDelimited } from "../transport/socket/framing.js";
import { secretChannel } from "../transport/socket/secret-connection.js";

const VOTES = 2_000;
/** The first requests, and the rest of the start, have the processor to themselves. */
const DELAY_MS = 2_000;
const CALLER = { name: "rehearsal" };
const NO_BYTES = new Uint8Array();

/** Clear the timer to call it off. A fault in the rehearsal costs only speed. */
export function rehearseSoon(validators: readonly ValidatorConfig[], log: Log): NodeJS.Timeout | undefined {
  const config = validators.find(({ protocol }) => protocol === "tendermint");
  if (!config) return undefined;
  const run = (): Promise<void> =>
    rehearse(config).then(
      (votes) => log.debug({ votes }, "rehearsed"),
      (error: unknown) => log.debug({ reason: explain(error) }, "the rehearsal failed"),
    );
  return setTimeout(run, DELAY_MS).unref();
}

/** Waits a millisecond. False if the thread had real work for much of it, which the next vote could then delay. */
async function staysIdle(): Promise<boolean> {
  const before = performance.eventLoopUtilization();
  await sleep(1, undefined, { ref: false });
  return performance.eventLoopUtilization(before).utilization < 0.5;
}

/** Gives the number of votes that were signed. */
async function rehearse(config: ValidatorConfig): Promise<number> {
  const key = await memoryKey(await generatePrivateKey("ed25519"), "plaintext");
  try {
    const privval = await throwawayValidator(config, key);
    const [toSigner, toNode] = [randomBytes(32), randomBytes(32)];
    const [node, channel] = [secretChannel(toSigner, toNode), secretChannel(toNode, toSigner)];
    const received = new ByteQueue();
    let signed = 0;
    for (let number = 0; number < VOTES; number++) {
      if (!(await staysIdle())) continue;
      received.push(Buffer.from(node.seal(voteRequest(config.chain_id, number))));
      const body = takeDelimited(channel.open(received), MAX_REQUEST_BYTES) ?? NO_BYTES;
      const sum = await answer(privval, decodeRequest(body), CALLER);
      if (isRefusal(sum)) continue;
      channel.seal(encode(Message, { sum }, true));
      signed++;
    }
    return signed;
  } finally {
    await key.close();
  }
}

async function throwawayValidator(config: ValidatorConfig, key: Key): Promise<Privval> {
  const noWitness = { seen: undefined, saw: (): void => {}, sawForeign: (): void => {} };
  const ledger = new Ledger(new Trail(storeInMemory(), "rehearsal", tendermint), noWitness);
  await ledger.create({ kind: "init", caller: CALLER.name });
  const signer = new Signer({ ledger, key, limits: () => config, gate: () => undefined, observe: () => {} });
  return new Privval(signer, () => config, await pubKeyResponse(key.publicKey));
}

function storeInMemory(): Store {
  let state: string | undefined;
  return {
    location: "memory",
    fingerprint: "",
    read: async () => state,
    async swap(_id, expected, next) {
      if (state === expected) state = next.text;
      return state;
    },
    list: async () => [],
    prune: async () => {},
    close: async () => {},
  };
}

/** A prevote, then a precommit, at each height. */
function voteRequest(chainId: string, number: number): Uint8Array {
  const hash = Buffer.alloc(32, number);
  const vote = {
    type: number % 2 === 0 ? PREVOTE : PRECOMMIT,
    height: BigInt(1 + (number >> 1)),
    round: 0,
    blockId: { hash, partSetHeader: { total: 1, hash } },
    timestamp: { seconds: BigInt(Math.floor(Date.now() / 1000)), nanos: 123_456_789 },
    validatorAddress: hash.subarray(0, 20),
    validatorIndex: 1,
    signature: NO_BYTES,
    extension: NO_BYTES,
    extensionSignature: NO_BYTES,
    nonRpExtension: NO_BYTES,
    nonRpExtensionSignature: NO_BYTES,
  };
  const value = { vote, chainId, skipExtensionSigning: false };
  return encode(Message, { sum: { $case: "signVoteRequest", value } }, true);
}
