import { messageOf, PawlError } from "../../common/errors.js";

export interface Finding {
  /** What was looked at, such as "key main". */
  readonly check: string;
  readonly level: "ok" | "warn" | "fail";
  readonly message: string;
  /** Every warning and failure has one. */
  readonly fix?: string;
}

export const ok = (check: string, message: string): Finding => ({ check, level: "ok", message });
export const warn = (check: string, message: string, fix: string): Finding => ({ check, level: "warn", message, fix });
export const fail = (check: string, message: string, fix: string): Finding => ({ check, level: "fail", message, fix });

/** Runs a check. What it throws is a failure, with the error's own hint as the fix, or else `fix`. */
export async function attempt(check: string, fix: string, run: () => Promise<Finding[]>): Promise<Finding[]> {
  try {
    return await run();
  } catch (error) {
    return [fail(check, messageOf(error), (error instanceof PawlError && error.hint) || fix)];
  }
}
