import { existsSync } from "node:fs";
import { join } from "node:path";
import { parse, TomlError } from "smol-toml";
import type { ZodIssue } from "zod/v3";
import { SetupError } from "../common/errors.js";
import { readConfigText } from "../common/files.js";
import { checkHomeAccess, hasServiceHome, SERVICE_HOME } from "./access.js";
import { type Config, checkConfig } from "./config.js";
import { configError, type Fault, shapeFaults } from "./faults.js";
import { checkProtocols } from "./protocols.js";
import { configSchema } from "./schema.js";

export const configPath = (home: string): string => join(home, "pawl.toml");

export function checkConfigExists(home: string): void {
  checkHomeAccess(home);
  if (existsSync(configPath(home))) return;
  throw new SetupError(
    `there is no config at ${configPath(home)}`,
    hasServiceHome()
      ? `The service's home is ${SERVICE_HOME}. For that one, run: sudo -u pawl pawl ... --home ${SERVICE_HOME}`
      : 'Name the home with --home or PAWL_HOME, or make one with "pawl init".',
  );
}

export function loadConfig(home: string): Config {
  checkConfigExists(home);
  return parseConfig(readConfigText(configPath(home)), home);
}

/** Its error names every fault. */
export function parseConfig(text: string, home: string): Config {
  const path = configPath(home);
  const schema = configSchema(home);
  const written = parseToml(text, path) as Tables;
  let result = schema.safeParse(written);
  const faults: Fault[] = [];
  if (!result.success) {
    faults.push(...shapeFaults(schema, result.error.issues));
    standInFor(result.error.issues, written);
    result = schema.safeParse(written);
  }
  const config = result.success ? checkConfig(result.data, home, path, faults) : undefined;
  if (config) checkProtocols(config, (written.validator ?? []) as object[], faults);
  if (config && faults.length === 0) return config;
  throw configError(path, text, faults);
}

type Tables = Record<string, unknown>;

/** Puts a harmless table in the place of each faulty one, so that the checks across the others can run too. */
function standInFor(issues: readonly ZodIssue[], written: Tables): void {
  for (const issue of issues) {
    const [table, entry] = issue.path;
    if (table === undefined && issue.code === "unrecognized_keys") for (const name of issue.keys) delete written[name];
    else if (table === "grpc") written.grpc = { listen: "localhost:1" };
    else if (table !== "key" && table !== "validator") delete written[`${table}`];
    else if (entry !== undefined) {
      const name = `(${table} ${entry})`;
      const keys = { ...(written.key as Tables) };
      const validators = written.validator as Tables[];
      if (typeof entry === "number") {
        // Only its key's name can still be judged. A sound one is left out, or a stand-in could seem to share a key.
        const key = validators[entry]?.key;
        validators[entry] = { chain_id: name, key: typeof key === "string" && !(key in keys) ? key : name };
      }
      written.key = { ...keys, [typeof entry === "number" ? name : entry]: { file: name } };
    }
  }
}

const ODD_SPACE = "the line has a no-break space or an invisible character, as text from a web page may: type it again";

/** The parser's excerpt is left out, since a secret may have been pasted into the file. */
export function parseToml(text: string, path: string): unknown {
  try {
    return parse(text, { integersAsBigInt: "asNeeded" });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const hasOddSpace = /[^\S \t]|\p{Cf}/u.test(text.split("\n")[error.line - 1] ?? "");
    throw new SetupError(
      `${path}, line ${error.line}, column ${error.column}: ${error.message.split("\n")[0]}${hasOddSpace ? ` (${ODD_SPACE})` : ""}`,
      'Mend that line. Text goes in straight quotes, as in chain_id = "my-chain".',
    );
  }
}
