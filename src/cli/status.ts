import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { UsageError } from "../common/errors.js";
import { withInstalledPaths } from "../common/manual.js";
import { toJson } from "../common/text.js";
import { VERSION } from "../common/version.js";
import { loadConfig } from "../config/load.js";
import { fetchStatus } from "../ops/admin.js";
import { problemsOf } from "../ops/problems.js";
import { describeReserve } from "../ops/reserve.js";
import { guardOf, readState, type Status, type ValidatorStatus } from "../ops/status.js";
import type { PeerStatus } from "../ops/threshold.js";
import { readStore } from "../store/open.js";
import { describePower } from "../watch/power.js";
import type { BlockResult } from "../watch/tally.js";
import { type CommonOptions, homeOf, jsonOption, print, printJson, table, validatorOption, verb } from "./command.js";
import { identify, trailOf } from "./ledgers.js";
import { draw, quitOnKey } from "./status-watch.js";

const MARKS: Record<BlockResult, string> = {
  signed: "#",
  nil: "o",
  never_asked: "?",
  refused: "R",
  late: "L",
  inactive: ".",
};

export function define(command: Command): void {
  verb(
    command,
    "Show what the signer is doing. Exits 0 if all is well, and 1 if it is not running or has a problem.",
    "pawl status",
    "pawl status --watch",
    "pawl status --json --validator hub",
  )
    .addOption(validatorOption())
    .addOption(jsonOption())
    .option("--watch", "show it anew every second, until you press q; with --json, one line each time")
    .action(async (options: CommonOptions & { watch?: boolean }) => {
      const home = homeOf(options);
      const isScreen = options.watch && !options.json && process.stdout.isTTY;
      if (isScreen) quitOnKey();
      for (;;) {
        const status = narrow((await fetchStatus(home)) ?? (await storedStatus(home)), options.validator);
        const problems = problemsOf(status);
        const json = { ok: problems.length === 0, problems, ...status };
        if (isScreen) draw([render(status, problems), renderBriefly(status, problems)].map(withInstalledPaths));
        else if (!options.json) print(render(status, problems));
        else if (options.watch) print(toJson(json));
        else printJson(json);
        process.exitCode = json.ok ? 0 : 1;
        if (!options.watch) return;
        await sleep(1_000);
      }
    });
}

function narrow(status: Status, wanted: string | undefined): Status {
  if (wanted === undefined) return status;
  const validators = status.validators.filter(({ name }) => name === wanted);
  if (validators.length > 0) return { ...status, validators };
  throw new UsageError(
    `no validator is named "${wanted}"`,
    `Give one of: ${status.validators.map(({ name }) => name).join(", ")}`,
  );
}

function storedStatus(home: string): Promise<Status> {
  const config = loadConfig(home);
  return readStore(config, async (store) => {
    const validators: ValidatorStatus[] = [];
    for (const validator of config.validators) {
      const { name, chain_id, protocol, key } = validator;
      const identified = await identify(config, validator);
      const { address, publicKey } = identified;
      const trail = trailOf(identified, store);
      const state = await readState(trail, () => trail.read());
      validators.push({
        name,
        chain_id,
        protocol,
        ...guardOf(validator),
        key: key.name,
        address,
        algorithm: publicKey.algorithm,
        ...state,
        stop_height: validator.stop_height?.toString(),
        nodes: [],
        clients: [],
      });
    }
    return { running: false, store: store.location, validators, certificates: [] };
  });
}

function headOf({ running, pid, store, version }: Status): string {
  if (!running) return `Pawl is not running. This is the state in ${store}.\nVersion ${VERSION}.`;
  const other = version === VERSION ? "" : ` This command is ${VERSION}; a restart brings the signer in line.`;
  return `Pawl is running (process ${pid}) on ${store}.\nVersion ${version ?? "unknown"}.${other}`;
}

const verdictOf = (problems: string[]): string =>
  problems.length > 0 ? problems.map((problem) => `Problem: ${problem}`).join("\n") : "All is well.";

function render(status: Status, problems: string[]): string {
  const sections = status.validators.map((v) => `${v.name}\n${table(rowsOf(v).map((row) => ["", ...row]))}`);
  return [headOf(status), ...sections, verdictOf(problems)].join("\n\n");
}

/** One line for each validator. The problems come first, since the end may be cut off. */
function renderBriefly(status: Status, problems: string[]): string {
  const rows = status.validators.map(({ name, state, nodes, clients, watch }) => {
    const links = [...nodes, ...clients];
    return [
      name,
      state?.height ?? state?.position ?? "unknown",
      state?.signed_at ? `${age(state.signed_at)} ago` : "",
      `${links.filter(({ connected }) => connected).length} of ${links.length}`,
      (watch?.recent.slice(-12) ?? []).map(({ result }) => MARKS[result]).join(""),
    ];
  });
  const columns = ["VALIDATOR", "HEIGHT", "SIGNED", "CONNECTED", "BLOCKS"];
  return [headOf(status), verdictOf(problems), table([columns, ...rows])].join("\n\n");
}

function rowsOf({
  chain_id,
  protocol,
  guarded,
  allow,
  key,
  algorithm,
  custody,
  address,
  state,
  latency_ms,
  last_refusal: refusal,
  stop_height,
  reserve,
  nodes,
  clients,
  watch,
  threshold,
}: ValidatorStatus): string[][] {
  const link = (connected: boolean, reason?: string): string =>
    connected ? "connected" : `not connected${reason ? `: ${reason}` : ""}`;
  const missed = Object.entries(watch?.missed ?? {}).filter(([, count]) => count > 0);
  const rows: [string, string | undefined][] = [
    ["Chain", chain_id],
    ["Protocol", protocol === "tendermint" ? undefined : protocol],
    ["Key", `${key} (${[algorithm, custody].filter(Boolean).join(", ")}) ${address}`],
    ["Guard", guarded === false ? "none: this is custody and audit, with no double-sign guard" : undefined],
    ["Signs", allow?.join(", ")],
    ["Position", guarded === false ? undefined : (state?.position ?? "unknown")],
    ["Last signature", state?.signed_at && `${age(state.signed_at)} ago`],
    ["Last refusal", refusal && `${age(refusal.time)} ago, to ${refusal.caller}, ${refusal.code}: ${refusal.reason}`],
    ["Stop height", stop_height],
    ["Reserved", state?.reserved_to && `up to height ${state.reserved_to}`],
    ["reserve_heights", reserve && describeReserve(reserve)],
    ["Latency", latency_ms === undefined ? undefined : `${latency_ms.toFixed(2)} ms (median)`],
    ...nodes.map(({ url, connected, reason }): [string, string] => ["Node", `${url} ${link(connected, reason)}`]),
    ...clients.map(({ name, connected }): [string, string] => ["Client", `${name} ${link(connected)}`]),
    ["Threshold", threshold && `${threshold.threshold} of ${threshold.count}; this is cosigner ${threshold.id}`],
    ...(threshold?.peers ?? []).map((peer): [string, string] => [`Cosigner ${peer.id}`, describePeer(peer)]),
    ["Chain watch", watch && (watch.reason ? `${watch.state}: ${watch.reason}` : watch.state)],
    ["Chain height", watch?.height],
    ["Voting power", watch?.voting_power && describePower(watch.voting_power)],
    [
      "Blocks",
      watch?.recent.length
        ? `${watch.recent.map(({ result }) => MARKS[result]).join("")} ${watch.recent.at(-1)?.height}`
        : undefined,
    ],
    ["", watch?.recent.length ? "# signed, o nil, ? never asked, R refused, L late, . not in the set" : undefined],
    [
      "Since start",
      watch &&
        `${watch.signed} signed, ${watch.nil} nil, ` +
          `${missed.map(([reason, count]) => `${count} missed (${reason.replace("_", " ")})`).join(", ") || "0 missed"}, ` +
          `${watch.proposed} proposed${watch.last_proposed ? ` (last at ${watch.last_proposed})` : ""}`,
    ],
    [
      "",
      watch?.unverifiable ? `${watch.unverifiable} of those votes are aggregated, and cannot be verified` : undefined,
    ],
    ["Halted", state?.halt ? "yes" : "no"],
  ];
  return rows.filter((row): row is [string, string] => row[1] !== undefined);
}

function describePeer({ address, reachable, latency_ms, position, problem }: PeerStatus): string {
  const reach = reachable ? `reached in ${latency_ms} ms, at ${position}` : "not reached";
  return `${address} ${reach}${problem ? `: ${problem}` : ""}`;
}

function age(time: string): string {
  const seconds = Math.max(Date.now() - Date.parse(time), 0) / 1000;
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7_200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3_600)} h`;
}
