// What a monitor should wake someone for. "pawl status", the doctor, /readyz and the metrics all judge by this file.
import type { Standing } from "../ledger/standing.js";
import type { RefusalCode } from "../signer/outcome.js";
import { endsVerySoon } from "../tls/expiry.js";
import { isFarBehind } from "../watch/lag.js";
import { isMiss } from "../watch/tally.js";
import { validityIn } from "./certificates.js";
import type { Status, StoredState, ValidatorStatus } from "./status.js";
import { clusterObstacle, peerProblems } from "./threshold.js";

/** A single missed block is ordinary. */
const MISSES_IN_A_ROW = 5;
/** More than a second, faulty node can ask for between two signatures of a sound one. */
const REFUSALS_IN_A_ROW = 5;
/** A chain that needs this vote stops at the first refusal, so time counts as well as number. */
const REFUSING_FOR_MS = 30_000;
/** A node that replays its log asks for heights no further below the state than this. */
const REPLAY_HEIGHTS = 100n;
/** A balancer sends no request to a signer that is not ready, so refusals must not keep it unready for ever. */
const UNREADY_FOR_MS = 60_000;

export interface Problem {
  readonly kind:
    | "stopped"
    | "part"
    | "watch"
    | "stop_height"
    | "above_chain"
    | "refusing"
    | "nodes"
    | "blocks"
    | "cosigners";
  readonly text: string;
  /** What to do about it. */
  readonly next: string;
  /** Whether it would keep a request that came now from being signed. */
  readonly blocksSigning: boolean;
}

export const WAYS_ON: Record<Exclude<Standing["name"], "open">, string> = {
  halted: 'Pawl stopped signing to prevent a double-sign. Follow docs/recovery.md, which ends in "pawl resume".',
  handed_over: 'Take it out of the config, or see "pawl handover --help" for the way back.',
  moving: 'Make [store] name that store, and run "pawl state move" again.',
  moved: "Make [store] name that store.",
};

const STATE_IS_AHEAD =
  "Check that the node is in sync and on this chain. If it is, see docs/recovery.md: nothing lowers a state.";

const SEE_THE_COSIGNER = 'Run "pawl doctor" here and on that cosigner.';

const AFTER_REFUSAL: Record<RefusalCode, string> = {
  stale: STATE_IS_AHEAD,
  conflict: 'Find out why two values were asked for: "pawl audit list --kind conflict" shows who asked.',
  invalid: "Check the validator's dialect, and the node's version.",
  forbidden: "Compare the config with the node's chain ID and height, correct it, and reload.",
  halted: WAYS_ON.halted,
  unavailable: 'Run "pawl doctor", which checks the key, the store and the RPCs.',
};

const obstacle = (kind: Problem["kind"], text: string, next: string): Problem => ({
  kind,
  text,
  next,
  blocksSigning: true,
});
const ageMs = (time: string): number => Date.now() - Date.parse(time);

/** One line for each. */
export function problemsOf({ running, validators, certificates, reload_problem }: Status): string[] {
  const line = (text: string, next: string): string => `${text.replace(/\.$/, "")}. ${next}`;
  return [
    ...(running ? [] : ['the signer is not running. Start it with "pawl start", or see why not with "pawl doctor"']),
    ...validators.flatMap((validator) =>
      validatorProblems(validator).map(({ text, next }) => line(`${validator.name}: ${text}`, next)),
    ),
    ...certificates
      .filter((certificate) => endsVerySoon(validityIn(certificate)))
      .map(
        ({ role, name, expires }) =>
          `the ${role} certificate "${name}" ends at ${expires}. See "pawl cert issue --help"`,
      ),
    ...(reload_problem ? [line(`the last reload was refused: ${reload_problem}`, "Fix that, and reload again.")] : []),
  ];
}

/** Where something keeps the validator from signing, the misses that follow from it are left out. */
export function validatorProblems(validator: ValidatorStatus): Problem[] {
  const broken = brokenParts(validator);
  if (broken.length > 0) return broken;
  const { state, stop_height, watch, last_refusal: refusal, nodes, clients, threshold } = validator;
  const asked = refusal?.run ? refusal.height : undefined;
  const causes = heightProblems({ state, stop_height, tip: watch?.height, asked });
  const problems = [...causes, refusalProblem(validator)].filter((problem) => problem !== undefined);

  const callers = [...nodes, ...clients];
  const isStandingBy = threshold?.peers.some(({ has_node }) => has_node);
  // geth connects only when it has something to sign, and only seals come regularly.
  const isExpected = validator.allow?.includes("seal") ?? true;
  if (isExpected && callers.length > 0 && !callers.some(({ connected }) => connected) && !isStandingBy) {
    const next =
      validator.protocol === "ethereum"
        ? 'Start geth with this signer. If it is running, see "After an outage" in docs/ethereum.md.'
        : "Start the node, and check the address of the signer in its config.";
    problems.push({ kind: "nodes", text: "no node is connected", next, blocksSigning: false });
  }
  const misses = watch?.recent.slice(-MISSES_IN_A_ROW).filter(({ result }) => isMiss(result));
  if (problems.length === 0 && misses?.length === MISSES_IN_A_ROW) {
    const next = "Look up the reason for each miss in docs/chain-watch.md.";
    problems.push({ kind: "blocks", text: `it missed the last ${MISSES_IN_A_ROW} blocks`, next, blocksSigning: false });
  }
  for (const text of threshold ? peerProblems(threshold) : []) {
    problems.push({ kind: "cosigners", text, next: SEE_THE_COSIGNER, blocksSigning: false });
  }
  return problems;
}

function brokenParts({
  state,
  start_problem,
  key_problem,
  store_problem,
  listen_problem,
  watch,
  threshold,
}: ValidatorStatus): Problem[] {
  if (start_problem)
    return [obstacle("part", `not started: ${start_problem}`, "It starts by itself once that is fixed.")];
  const problems: Problem[] = [];
  if (state?.halt && state.standing !== "open") {
    // A daemon of an earlier release names no standing.
    problems.push(obstacle("stopped", `halted: ${state.halt}`, WAYS_ON[state.standing] ?? WAYS_ON.halted));
  }
  if (key_problem) problems.push(obstacle("part", `key: ${key_problem}`, "Check the key's device or service."));
  if (store_problem) problems.push(obstacle("part", `store: ${store_problem}`, 'Run "pawl doctor".'));
  const cluster = threshold && clusterObstacle(threshold);
  if (cluster) problems.push(obstacle("cosigners", cluster, SEE_THE_COSIGNER));
  if (listen_problem) problems.push(obstacle("part", listen_problem, "Pawl tries again every second."));
  if (watch?.state === "waiting") {
    const next = "Set rpc to a node that is in sync, and reload.";
    problems.push(obstacle("watch", `waiting for the chain watch: ${watch.reason}`, next));
  }
  return problems;
}

export interface Heights {
  readonly state?: StoredState;
  readonly stop_height?: string;
  /** The chain's newest block, by a sound RPC. */
  readonly tip?: string;
  /** The height of a request that has just been refused. */
  readonly asked?: string;
}

/** Before signed_ahead, this setting alone kept Pawl from the heights of a jump. */
export const KEEP_AFTER_JUMP =
  "If it was set after a jump to a huge height, keep it until signed_ahead lists those heights; see docs/recovery.md.";

/** What the heights alone show, even before a request is refused. */
export function heightProblems({ state, stop_height: stop, tip, asked }: Heights): Problem[] {
  const problems: Problem[] = [];
  const reached = [BigInt(state?.height ?? 0), BigInt(tip ?? 0) + 1n, BigInt(asked ?? 0)];
  if (stop !== undefined && reached.some((height) => height > BigInt(stop))) {
    const next = `${KEEP_AFTER_JUMP} Otherwise, once the upgrade is done, take stop_height out of the config and reload.`;
    problems.push(obstacle("stop_height", `stop_height is ${stop}, and nothing above it is signed`, next));
  }
  // A height that was signed shows only that the RPC lags. One that a command set may never be reached.
  const isSetByCommand = state?.height !== undefined && !state.signed_at;
  if (isSetByCommand && tip !== undefined && tip !== "0" && isFarBehind(BigInt(tip) + 1n, BigInt(state.height))) {
    const text = `the sign state is at ${state.position}, above the chain, which is at height ${tip}`;
    problems.push(obstacle("above_chain", text, STATE_IS_AHEAD));
  }
  return problems;
}

function refusalProblem(validator: ValidatorStatus): Problem | undefined {
  const { last_refusal: last, failure } = validator;
  if (last?.run && isRefusing(validator)) {
    const { run, caller, code, reason, time } = last;
    const text = `every request has been refused since ${run.since}; the last, from ${caller}, as ${code}: ${reason}`;
    return { kind: "refusing", text, next: AFTER_REFUSAL[code], blocksSigning: ageMs(time) < UNREADY_FOR_MS };
  }
  if (!failure) return undefined;
  const next = AFTER_REFUSAL.unavailable;
  return { kind: "refusing", text: `the last request failed: ${failure}`, next, blocksSigning: false };
}

/** Whether the refusals have gone on for too long to be a replay, or one node's slip. */
export function isRefusing({ last_refusal: last, state }: ValidatorStatus): boolean {
  if (!last?.run) return false;
  const { count, since } = last.run;
  // Another signer of the cluster may be serving a node that is further ahead.
  const signedMsAgo = state?.signed_at ? ageMs(state.signed_at) : Number.POSITIVE_INFINITY;
  if (ageMs(since) >= REFUSING_FOR_MS && signedMsAgo >= REFUSING_FOR_MS) return true;
  if (last.code !== "stale") return count >= REFUSALS_IN_A_ROW;
  const isReplay = BigInt(state?.height ?? 0) - BigInt(last.height ?? 0) <= REPLAY_HEIGHTS;
  return count >= REFUSALS_IN_A_ROW && !isReplay && signedMsAgo >= REFUSING_FOR_MS;
}
