import type { ValidatorConfig } from "../../config/config.js";
import { describeReserve, reserveOf } from "../reserve.js";
import type { ValidatorStatus } from "../status.js";
import { type Finding, ok, warn } from "./finding.js";

/** The setting is sound only where the running signer has seen that the chain can do without this validator. */
export function checkReserve({ name, reserve_heights }: ValidatorConfig, live: ValidatorStatus | undefined): Finding[] {
  if (reserve_heights === 0) return [];
  const [check, power] = [`reserve_heights of ${name}`, live?.watch?.voting_power];
  const reserve = reserveOf(reserve_heights, power);
  const message = describeReserve(reserve);
  if (!power) return [warn(check, `${message}; its share of the power is unknown`, "Set rpc, and start the signer.")];
  return [reserve.in_use ? ok(check, message) : warn(check, message, "Remove reserve_heights.")];
}
