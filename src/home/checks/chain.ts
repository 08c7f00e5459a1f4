// What a validator's RPCs show, for commands. An RPC that cannot be read is no evidence, and the operator is told so.
import { setTimeout as sleep } from "node:timers/promises";
import { heightOf, isAbove, type Position } from "../../guard/position.js";
import { fieldsOf } from "../../keys/fields.js";
import { positionAt } from "../../protocols/tendermint/messages.js";
import { Http } from "../../watch/http.js";
import { type Look, lookAt } from "../../watch/look.js";
import { precommitIn, requireGenuine, type Voter } from "../../watch/precommit.js";
import { Rpc } from "../../watch/rpc.js";
import type { Identified } from "../ledger.js";
import { type Asker, type Doubt, warn } from "./doubt.js";

/** Two blocks of a slow chain. A signer that is running shows itself within this time. */
export const WATCH_MS = 12_000;
const STALLED_MS = 60_000;
const POLL_MS = 500;
/** How many blocks above an old floor are searched for the key. */
const BLOCKS_PROBED = 5n;

export interface Sighted {
  readonly rpc: string;
  readonly position: Position;
  /** False for a vote whose signature was merged with those of others. */
  readonly isVerified: boolean;
}

/** By the RPC that is furthest on. */
export interface Chain {
  readonly url: string;
  /** Its name for messages. */
  readonly rpc: string;
  readonly tip: bigint;
  readonly catchingUp: boolean;
  /** Of the newest block; 0 if that is not known. */
  readonly ageMs: number;
  /** The key's latest, on any RPC. */
  readonly precommit?: Sighted;
}

export const hasStalled = ({ ageMs }: Chain): boolean => ageMs > STALLED_MS;

const voterOf = ({ validator, publicKey }: Identified): Voter => ({
  chainId: validator.chain_id,
  publicKey,
  dialect: validator.dialect,
});

export async function readChain(
  one: Identified,
  asker: Asker,
): Promise<{ readonly chain?: Chain; readonly otherChains: Doubt[] }> {
  const { rpc: urls, watch_blocks: blocks, chain_id: chainId } = one.validator;
  const looks = await Promise.all(urls.map(async (url) => ({ url, ...(await lookAt(url, voterOf(one), blocks)) })));
  const otherChains: Doubt[] = [];
  for (const { rpc, fault } of looks) {
    if (fault?.startsWith("it serves chain")) {
      otherChains.push({
        evidence: `${rpc} is no RPC of "${chainId}": ${fault}`,
        advice: "Check the chain ID and rpc.",
      });
    } else if (fault) warn(asker, `${rpc} could not be read, so what the chain shows is unknown: ${fault}`);
  }
  const [best] = looks.filter(({ tip }) => tip).sort((a, b) => Number((b.tip ?? 0n) - (a.tip ?? 0n)));
  if (!best?.tip) return { otherChains };
  const { url, rpc, tip, catchingUp } = best;
  const [precommit] = looks.flatMap(sightingsIn).sort((a, b) => (isAbove(a.position, b.position) ? -1 : 1));
  return { chain: { url, rpc, tip, catchingUp, ageMs: await ageOfTip(url), precommit }, otherChains };
}

const sightingsIn = ({ rpc, precommits, unverifiable }: Look): Sighted[] => [
  ...precommits.map(({ claim }) => ({ rpc, position: claim.position, isVerified: true })),
  ...unverifiable.map((height) => ({ rpc, position: positionAt(height, 0, 3), isVerified: false })),
];

async function ageOfTip(url: string): Promise<number> {
  const http = new Http(url);
  const commit = await http.get("commit").catch(() => undefined);
  http.close();
  const { time } = fieldsOf(fieldsOf(fieldsOf(commit).signed_header).header);
  return Date.now() - Date.parse(`${time}`) || 0;
}

/** A signer that stopped a while ago is not in the last blocks. If it outlived `floor`, it is in the next few. */
export async function precommitJustAbove(one: Identified, chain: Chain, floor: Position): Promise<Sighted | undefined> {
  const rpc = new Rpc(chain.url);
  try {
    for (let height = heightOf(floor) + BLOCKS_PROBED; height > 0n && height >= heightOf(floor); height--) {
      const precommit = height <= chain.tip && precommitIn(await rpc.commit(height, one.address), voterOf(one));
      if (!precommit) continue;
      await requireGenuine(precommit, voterOf(one));
      return { rpc: chain.rpc, position: precommit.claim.position, isVerified: true };
    }
  } catch {
    // The node may have pruned those blocks.
  } finally {
    rpc.close();
  }
  return undefined;
}

export async function isInValidatorSet({ address }: Identified, { url, tip }: Chain): Promise<boolean> {
  const rpc = new Rpc(url);
  const seat = await rpc.seat(tip, address).catch(() => undefined);
  rpc.close();
  return seat?.isMember ?? false;
}

export interface Watched {
  readonly chain: Chain;
  readonly isStuck: boolean;
  readonly doubts: Doubt[];
}

/** Looks again for a while, if one look leaves open whether the key has fallen silent, or whether blocks still come. */
export async function watchChain(
  one: Identified,
  first: Chain,
  { mustBeSilent = false, mustMove = false },
  asker: Asker,
): Promise<Watched> {
  const lastSigned = ({ precommit }: Chain): bigint => heightOf(precommit?.position ?? []);
  const maySign = (chain: Chain): boolean => mustBeSilent && !!chain.precommit && lastSigned(chain) + 1n >= chain.tip;
  const seemsStuck = (chain: Chain): boolean => mustMove && chain.tip <= first.tip && chain.ageMs > WATCH_MS;
  const isOpenQuestion = (chain: Chain): boolean => !chain.catchingUp && (maySign(chain) || seemsStuck(chain));

  let chain = first;
  if (isOpenQuestion(chain) && !hasStalled(chain)) {
    asker.note(`Watching the chain for up to ${WATCH_MS / 1000} s, to see it go on without this key.`);
    for (const deadline = performance.now() + WATCH_MS; isOpenQuestion(chain) && performance.now() < deadline; ) {
      await sleep(POLL_MS);
      chain = (await readChain(one, { note: () => {} })).chain ?? chain;
      // A signer that had just stopped may have left one more precommit, for the block that was being decided.
      if (!mustBeSilent || lastSigned(chain) <= first.tip + 1n) continue;
      const evidence = `the key is still signing: ${chain.rpc} shows its precommit in the new block ${lastSigned(chain)}`;
      return { chain, isStuck: false, doubts: [{ evidence, advice: "Find that signer, and stop it." }] };
    }
  }
  return { chain, isStuck: seemsStuck(chain), doubts: [] };
}
