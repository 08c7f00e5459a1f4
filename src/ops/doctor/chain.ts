// The look at the chain that a start makes, with what it means for this validator.
import { networkFault } from "../../common/errors.js";
import type { ValidatorConfig } from "../../config/config.js";
import type { PublicKey } from "../../keys/key.js";
import { mayBeUnstored } from "../../ledger/entry.js";
import type { Trail } from "../../ledger/trail.js";
import { isFarBehind } from "../../watch/lag.js";
import { type Look, lookAt } from "../../watch/look.js";
import { describePower, largestShare } from "../../watch/power.js";
import { accountedForBy, describePrecommit, type IsAccountedFor } from "../../watch/precommit.js";
import { Rpc } from "../../watch/rpc.js";
import { heightProblems, KEEP_AFTER_JUMP, validatorProblems } from "../problems.js";
import { describeState, type StoredState, type ValidatorStatus } from "../status.js";
import { type Finding, fail, ok, warn } from "./finding.js";

export interface Examined {
  readonly config: ValidatorConfig;
  readonly publicKey: PublicKey;
  readonly address: string;
  /** Absent if the state cannot be read, which another check reports. */
  readonly trail?: Trail;
  /** The running daemon's account, if there is one. */
  readonly live?: ValidatorStatus;
}

export async function checkChain(examined: Examined): Promise<Finding[]> {
  const { config, publicKey, address, trail, live } = examined;
  const { name, chain_id: chainId, dialect, rpc: urls } = config;
  // The state first: a live signer moves on meanwhile, and would make the RPCs seem to lag.
  const state = trail && (await describeState(trail, await trail.read()));
  const looks = await Promise.all(urls.map((url) => lookAt(url, { chainId, publicKey, dialect }, config.watch_blocks)));
  const findings = looks.map((look) => judgeRpc(look, config, state, live));
  const sound = looks.filter((_, index) => findings[index]?.level === "ok");
  const [best] = sound.toSorted((a, b) => Number((b.tip ?? 0n) - (a.tip ?? 0n)));

  const check = `chain watch of ${name}`;
  if (urls.length === 0) {
    findings.push(warn(check, "off: a second signer would go unnoticed", 'Set rpc = ["http://NODE:26657"].'));
  } else if (!best && config.watch_required) {
    const message = "watch_required is set and no RPC shows the last blocks, so a start would sign nothing";
    findings.push(fail(check, message, "Set rpc to a node that is in sync."));
  }
  if (trail && state?.standing !== "handed_over") {
    const judge = (isAccountedFor: IsAccountedFor): Promise<Finding[]> =>
      checkPrecommits(looks, sound, isAccountedFor, name);
    const mayBeOwn: IsAccountedFor = async (precommit) =>
      mayBeUnstored(precommit.claim.position, await trail.read()) || accountedForBy(trail)(precommit);
    findings.push(...((await judgeAsCosigner(config, trail, judge)) ?? (await judge(mayBeOwn))));
  }
  const url = best && urls[looks.indexOf(best)];
  if (url && best.tip) findings.push(await checkSeat(url, best.tip + 1n, address, name));
  return [...findings, ...checkSigning(examined, state, best?.tip)];
}

function judgeRpc(look: Look, { chain_id }: ValidatorConfig, state?: StoredState, live?: ValidatorStatus): Finding {
  const { tip = 0n, fault } = look;
  const check = `rpc ${look.rpc}`;
  if (look.catchingUp) return warn(check, `catching up, at height ${tip}`, "Wait for it, or add another RPC.");
  if (fault) return fail(check, fault, `Start the node, or set rpc to that of a node of ${chain_id}.`);
  const signed = state?.signed_at ? state.height : undefined;
  const asked = live?.last_refusal?.run ? live.last_refusal.height : undefined;
  const ahead = [signed, asked].find((height) => height !== undefined && isFarBehind(tip + 1n, BigInt(height)));
  if (ahead === undefined) return ok(check, `serves ${chain_id}, at height ${tip}`);
  const message = `it is at height ${tip}, far behind the validator, which is at ${ahead}`;
  return warn(check, message, "Check that node's peers, or add another RPC.");
}

/** Undefined unless the key is a share, whose peers may have signed without this cosigner. */
async function judgeAsCosigner(
  config: ValidatorConfig,
  trail: Trail,
  judge: (isAccountedFor: IsAccountedFor) => Promise<Finding[]>,
): Promise<Finding[] | undefined> {
  if (!config.cluster) return undefined;
  const { withPeers } = await import("../../threshold/visit.js");
  const { clusterAccountsFor } = await import("../../threshold/accounts.js");
  return withPeers(config, trail.id, (peers, sharing) =>
    judge(({ signBytes }) => clusterAccountsFor(trail, peers, sharing, signBytes)),
  ).catch((error) => [
    warn(`last blocks of ${config.name}`, `unknown: ${networkFault(error)}`, "Start the other cosigners."),
  ]);
}

async function checkPrecommits(
  looks: Look[],
  sound: Look[],
  isAccountedFor: IsAccountedFor,
  name: string,
): Promise<Finding[]> {
  const check = `last blocks of ${name}`;
  for (const precommit of looks.flatMap(({ precommits }) => precommits)) {
    if (await isAccountedFor(precommit)) continue;
    const message = `they hold a precommit by this key that Pawl has no record of: ${describePrecommit(precommit)}`;
    return [fail(check, message, "Another signer has the key, or state was lost. Follow docs/recovery.md.")];
  }
  if (looks.some(({ unverifiable }) => unverifiable.length > 0)) {
    const message = "this key's votes are present, but aggregated, so a second signer's cannot be told from Pawl's";
    return [warn(check, message, "Do not rely on the chain watch to notice a second signer.")];
  }
  return sound.length > 0 ? [ok(check, "no precommit by this key that Pawl cannot account for")] : [];
}

async function checkSeat(url: string, height: bigint, address: string, name: string): Promise<Finding> {
  const check = `validator set of ${name}`;
  const rpc = new Rpc(url);
  try {
    const { isMember, power } = await rpc.seat(height, address);
    const share = largestShare(power ? [power] : []);
    if (isMember) return ok(check, `${address} is in it${share ? `, with ${describePower(share)}` : ""}`);
    return warn(
      check,
      `${address} is not in it, so no vote will be asked for`,
      'Compare "pawl keys show" with the validator\'s key on the chain, and check that it is bonded and not jailed.',
    );
  } catch (error) {
    return warn(check, `unknown: ${networkFault(error)}`, `Let ${rpc.name} serve /validators.`);
  } finally {
    rpc.close();
  }
}

/** Halts, keys, stores and nodes have checks of their own. */
export function checkSigning(
  { config, live }: Pick<Examined, "config" | "live">,
  state?: StoredState,
  tip?: bigint,
): Finding[] {
  const check = `signing of ${config.name}`;
  const stop_height = config.stop_height?.toString();
  const problems = [
    ...heightProblems({ state, stop_height, tip: tip?.toString() }),
    ...(live ? validatorProblems(live) : []).filter(
      ({ kind }) => !["stopped", "part", "nodes", "cosigners"].includes(kind),
    ),
  ];
  const onePerKind = [...new Map(problems.map((problem) => [problem.kind, problem])).values()];
  if (onePerKind.length > 0) return onePerKind.map(({ text, next }) => fail(check, text, next));
  if (stop_height === undefined) return [];
  const next = `${KEEP_AFTER_JUMP} Otherwise take it out of the config after the upgrade.`;
  return [warn(check, `it ends after stop_height ${stop_height}`, next)];
}
