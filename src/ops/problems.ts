// What a monitor should wake someone for.
import { endsVerySoon } from "../tls/expiry.js";
import { isMiss } from "../watch/tally.js";
import { validityIn } from "./certificates.js";
import { obstaclesOf, type Status, type ValidatorStatus } from "./status.js";

/** A single missed block is ordinary. */
const MISSES_IN_A_ROW = 5;

export function problemsOf({ running, validators, certificates, reload_problem }: Status): string[] {
  return [
    ...(running ? [] : ['the signer is not running. Start it with "pawl start", or see why not with "pawl doctor"']),
    ...validators.flatMap((validator) =>
      validatorProblems(validator).map((problem) => `${validator.name}: ${problem}`),
    ),
    ...certificates
      .filter((certificate) => endsVerySoon(validityIn(certificate)))
      .map(
        ({ role, name, expires }) =>
          `the ${role} certificate "${name}" ends at ${expires}. See "pawl cert issue --help"`,
      ),
    ...(reload_problem ? [`the last reload was refused: ${reload_problem}`] : []),
  ];
}

function validatorProblems(validator: ValidatorStatus): string[] {
  const { failure, nodes, clients, watch } = validator;
  const obstacles = obstaclesOf(validator);
  if (obstacles.length > 0) return obstacles;
  const callers = [...nodes, ...clients];
  const latest = watch?.recent.slice(-MISSES_IN_A_ROW) ?? [];
  const misses = latest.filter(({ result }) => isMiss(result));
  return [
    failure && `the last request failed: ${failure}`,
    callers.length > 0 && !callers.some(({ connected }) => connected) && "no node is connected",
    misses.length === MISSES_IN_A_ROW && `it missed the last ${MISSES_IN_A_ROW} blocks`,
  ].filter((problem) => typeof problem === "string");
}
