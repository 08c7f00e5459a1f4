// Everything that is wrong with a config, as one error that gives each fault its line.
import { createRequire } from "node:module";
import { type ZodIssue, z } from "zod/v3";
import { SetupError } from "../common/errors.js";
import { formatPath, outlineOf, type SettingPath } from "./outline.js";

export interface Fault {
  /** It starts with the path of its setting, unless `at` gives that. */
  readonly message: string;
  readonly hint?: string;
  readonly at?: string;
}

/** Runs a check that throws, and notes its fault instead. */
export function gather<T>(faults: Fault[], check: () => T, at?: string): T | undefined {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    faults.push({ message: error.message, hint: error.hint, at });
    return undefined;
  }
}

/** A file of another kind altogether could have thousands. */
const MOST_SHOWN = 50;

export function configError(path: string, text: string, faults: readonly Fault[]): SetupError {
  const lineOf = lineFinder(text);
  const placed = faults
    .slice(0, MOST_SHOWN)
    .map((fault) => ({ ...fault, line: lineOf(fault.at ?? fault.message) }))
    .sort((a, b) => (a.line ?? Number.MAX_VALUE) - (b.line ?? Number.MAX_VALUE));
  const lines = placed.map(
    ({ line, message, hint }) =>
      `${path}${line ? `, line ${line}` : ""}: ${message}${hint && faults.length > 1 ? `. ${hint}` : ""}`,
  );
  if (faults.length > MOST_SHOWN) lines.push(`and ${faults.length - MOST_SHOWN} more`);
  const hint = faults.length === 1 ? faults[0]?.hint : undefined;
  return new SetupError(lines.join("\n"), hint ?? "docs/configuration.md lists every key.");
}

/** Finds the line of the setting that a text starts with, or else that of the nearest table around it. */
function lineFinder(text: string): (start: string) => number | undefined {
  const lines = new Map<string, number>();
  try {
    for (const { path, node } of outlineOf(text).reverse()) {
      for (const depth of path.keys()) lines.set(formatPath(path.slice(0, depth + 1)), node.loc.start.line);
    }
  } catch {
    // Two parsers may differ on an odd file. Its faults are still worth having without their lines.
  }
  return (start) => {
    const ends = [...start.matchAll(/[.[ :]|$/g)].map(({ index }) => index);
    return ends.map((end) => lines.get(start.slice(0, end))).findLast(Boolean);
  };
}

const KINDS: Record<string, string> = {
  string: "text in quotes",
  boolean: "true or false",
  array: 'a list, as in ["a"] or [[validator]]',
  object: "a table",
};

export function shapeFaults(schema: z.ZodTypeAny, issues: readonly ZodIssue[]): Fault[] {
  return issues.flatMap((issue): Fault[] => {
    if (issue.code !== "unrecognized_keys") return [{ message: `${formatPath(issue.path)} ${describe(issue)}` }];
    return issue.keys.map((name) => {
      const at = formatPath([...issue.path, name]);
      const meant = nearest(name, keysAt(schema, issue.path));
      return { at, message: `unknown key ${at}: correct or remove it${meant ? ` (did you mean ${meant}?)` : ""}` };
    });
  });
}

function describe(issue: ZodIssue): string {
  if (issue.code === "invalid_type") {
    const kind = KINDS[issue.expected] ?? issue.expected;
    return issue.received === "undefined" ? `is missing: set it to ${kind}` : `must be ${kind}`;
  }
  if (issue.code !== "invalid_enum_value") return issue.message;
  return `must be one of ${issue.options.map((option) => `"${option}"`).join(", ")}`;
}

/** The keys that the table at `path` may have. */
function keysAt(schema: z.ZodTypeAny | undefined, path: SettingPath): string[] {
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodOptional) return keysAt(schema._def.innerType, path);
  const [step, ...rest] = path;
  if (schema instanceof z.ZodArray || schema instanceof z.ZodRecord) return keysAt(schema.element, rest);
  if (!(schema instanceof z.ZodObject)) return [];
  return step === undefined ? Object.keys(schema.shape) : keysAt(schema.shape[step], rest);
}

function nearest(typed: string, known: readonly string[]): string | undefined {
  const { distance } = createRequire(import.meta.url)("fastest-levenshtein") as typeof import("fastest-levenshtein");
  const plain = typed.toLowerCase().replaceAll("-", "_");
  const byDistance = known.toSorted((a, b) => distance(plain, a) - distance(plain, b));
  const isSlip = (key: string): boolean => distance(plain, key) <= Math.min(2, key.length - 1, plain.length - 1);
  const isPart = (key: string): boolean => key.startsWith(`${plain}_`) || plain.startsWith(`${key}_`);
  return byDistance.find(isSlip) ?? byDistance.find(isPart);
}
