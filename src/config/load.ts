import { existsSync } from "node:fs";
import { join } from "node:path";
import { parse, TomlError } from "smol-toml";
import type { ZodIssue } from "zod/v3";
import { SetupError } from "../common/errors.js";
import { readText } from "../common/files.js";
import { type Config, checkConfig } from "./config.js";
import { checkProtocols } from "./protocols.js";
import { configSchema } from "./schema.js";

export const configPath = (home: string): string => join(home, "pawl.toml");

export function loadConfig(home: string): Config {
  const path = configPath(home);
  if (!existsSync(path)) {
    throw new SetupError(
      `there is no config at ${path}, or this user may not see it`,
      'Name the home with --home or PAWL_HOME, or make one with "pawl init".',
    );
  }
  return parseConfig(readText(path, "config"), home);
}

export function parseConfig(text: string, home: string): Config {
  const path = configPath(home);
  const written = parseToml(text, path);
  const result = configSchema(home).safeParse(written);
  if (result.success) {
    const config = checkConfig(result.data, home, path);
    checkProtocols(config, (written as { validator?: object[] }).validator ?? []);
    return config;
  }
  // A misspelt key is also a missing one; the misspelling is the more useful news.
  const issues = result.error.issues.toSorted((a, b) => Number(isUnknownKey(b)) - Number(isUnknownKey(a)));
  throw new SetupError(
    `${path}: ${issues.slice(0, 3).map(describe).join("; ")}`,
    "docs/configuration.md lists every key.",
  );
}

/** The parser's excerpt is left out, since a secret may have been pasted into the file. */
export function parseToml(text: string, path: string): unknown {
  try {
    return parse(text, { integersAsBigInt: "asNeeded" });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw new SetupError(
      `${path}, line ${error.line}, column ${error.column}: ${error.message.split("\n")[0]}`,
      'Mend that line. Text goes in straight quotes, as in chain_id = "my-chain".',
    );
  }
}

const isUnknownKey = (issue: ZodIssue): boolean => issue.code === "unrecognized_keys";

const KINDS: Record<string, string> = {
  string: "text in quotes",
  boolean: "true or false",
  array: 'a list, as in ["a"] or [[validator]]',
  object: "a table",
};

function describe(issue: ZodIssue): string {
  const key = (...path: (string | number)[]): string =>
    path
      .reduce<string>((all, part) => (typeof part === "number" ? `${all}[${part + 1}]` : `${all}.${part}`), "")
      .slice(1);
  const where = key(...issue.path);
  switch (issue.code) {
    case "unrecognized_keys":
      return `unknown key ${issue.keys.map((name) => key(...issue.path, name)).join(", ")}: correct or remove it`;
    case "invalid_type":
      return `${where} ${issue.received === "undefined" ? "is missing: set it to" : "must be"} ${KINDS[issue.expected] ?? issue.expected}`;
    case "invalid_enum_value":
      return `${where} must be one of ${issue.options.map((option) => `"${option}"`).join(", ")}`;
    default:
      return `${where} ${issue.message}`;
  }
}
