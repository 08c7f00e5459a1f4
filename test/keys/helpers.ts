import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { openKey } from "../../src/keys/open.js";
import { tempDir } from "../support/process.js";

export const DIST = fileURLToPath(new URL("../../dist", import.meta.url));
export const vectors = JSON.parse(readFileSync(new URL("../vectors/keys.json", import.meta.url), "utf8")).keys;
export const vectorOf = (type: string) => vectors.find((vector) => vector.type === type);

export const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");
export const secretOf = (vector) => Buffer.from(vector.key_file.priv_key.value, "base64");

/** A file that only its owner can read. An object is saved as JSON. */
export function privateFile(content, path = join(tempDir(), "file")) {
  writeFileSync(path, content.constructor === Object ? JSON.stringify(content, null, 2) : content, { mode: 0o600 });
  return path;
}

/** Opens a key until the test ends. */
export async function open(config, options = {}) {
  const log = { info() {}, warn() {}, error() {} };
  const key = await openKey({ kind: "file", name: "main", ...config }, { home: tempDir(), log, ...options });
  onTestFinished(() => key.close());
  return key;
}

/** The error that a promise must reject with. */
export const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => Promise.reject(new Error("It succeeded")),
    (error) => error,
  );

/** Arguments for node that run a module's text, with `dist(path)` to import Pawl's built code. */
export const script = (source: string) => [
  "--input-type=module",
  "--eval",
  `const dist = (path) => import(${JSON.stringify(`${DIST}/`)} + path);\n${source}`,
];

/** The ways in which editors and Windows save a text file. */
export const SAVED_AS = {
  "a byte-order mark": (text: string) => Buffer.from(`\uFEFF${text}`),
  "UTF-16 and CRLF": (text: string) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}\r\n`, "utf16le"),
  "big-endian UTF-16": (text: string) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "blank lines": (text: string) => Buffer.from(`\n \n${text}\n\n\t\n`),
};
