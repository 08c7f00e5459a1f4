// Asking for passphrases and PINs. A secret is never an argument, which other users could see.
import { createInterface } from "node:readline";
import { isatty } from "node:tty";
import type { Command } from "commander";
import { PawlError, UsageError } from "../common/errors.js";
import { decodeText } from "../common/files.js";
import { escapeControls } from "../common/text.js";
import { inTurn } from "../common/turns.js";
import { type AskSecret, readSecretFile } from "../keys/secret.js";
import { note } from "./command.js";

const MAX_LINE_BYTES = 65_536;

export const RELOAD_CANNOT_ASK =
  "A reload cannot ask for a passphrase or a PIN. Give the new key a passphrase_file or a pin_file in pawl.toml, " +
  "or restart the signer instead.";

export interface PassphraseOptions {
  readonly passphraseFile?: string;
  readonly plaintext?: boolean;
}

export const passphraseOptions = (command: Command): Command =>
  command
    .option("--passphrase-file <file>", "encrypt the key with the passphrase in this file (default: ask)")
    .option("--plaintext", "leave the key unencrypted");

/** A hidden prompt on a terminal; otherwise the next line of standard input. */
export const askSecret: AskSecret = inTurn((what: string) =>
  isatty(0) ? prompt(`Enter the ${what}: `, { hidden: true }) : nextLine(what),
);

/** The passphrase for a key that is about to be written, or undefined for --plaintext. */
export async function newPassphrase(
  { passphraseFile, plaintext }: PassphraseOptions,
  otherWays = "give --passphrase-file FILE. --plaintext leaves the key unencrypted",
): Promise<string | undefined> {
  if (plaintext && passphraseFile !== undefined) {
    throw new UsageError("--plaintext and a passphrase file contradict each other", "Give one of them.");
  }
  if (plaintext) return undefined;
  if (passphraseFile !== undefined) return readSecretFile(passphraseFile, "passphrase");
  const passphrase = await askSecret("new passphrase");
  if (passphrase.trim() === "") {
    throw new UsageError(
      "no passphrase was given to encrypt the key with",
      `Type one, pipe it to standard input, or ${otherWays}.`,
    );
  }
  if (isatty(0) && (await askSecret("same passphrase again")) !== passphrase) {
    throw new PawlError("the two passphrases differ", "Nothing was written. Try again.");
  }
  return passphrase;
}

/** One line from the terminal; empty after Ctrl-D. */
export function prompt(question: string, { hidden = false } = {}): Promise<string> {
  // With no output, readline still edits the line and turns the terminal's own echo off.
  const output = hidden ? undefined : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(escapeControls(question));
  return new Promise((resolve) => {
    terminal.question(escapeControls(question), (answer) => {
      resolve(answer);
      terminal.close();
    });
    terminal.on("SIGINT", () => process.exit(130));
    terminal.on("close", () => {
      if (hidden) process.stderr.write("\n");
      resolve("");
    });
  });
}

let chunks: AsyncIterator<Buffer> | undefined;
let unread = Buffer.alloc(0);

async function nextLine(what: string): Promise<string> {
  const waiting = setTimeout(() => note(`Waiting for the ${what} on standard input.`), 2_000);
  chunks ??= process.stdin[Symbol.asyncIterator]();
  // A pipe that its writer leaves open must not keep the process alive afterwards. A file has no ref().
  process.stdin.ref?.();
  try {
    while (!unread.includes("\n")) {
      if (unread.length > MAX_LINE_BYTES) throw new UsageError(`the ${what} on standard input is too long`);
      const { done, value } = await chunks.next();
      if (done) break;
      unread = Buffer.concat([unread, value]);
    }
  } finally {
    clearTimeout(waiting);
    process.stdin.unref?.();
  }
  const line = unread.subarray(0, unread.includes("\n") ? unread.indexOf("\n") : undefined);
  unread = unread.subarray(line.length + 1);
  const text = decodeText(line, `${what} on standard input`).replace(/\n$/, "");
  line.fill(0);
  return text;
}
