// Where a passphrase or a PIN comes from. It is never an argument or an environment variable.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { isatty } from "node:tty";
import { SetupError } from "../common/errors.js";
import { readText } from "../common/files.js";

/** `what` is such as "passphrase for keys/main.json". The answer is empty if there is none to be had. */
export type AskSecret = (what: string) => Promise<string>;

/** A wrong PIN that no note on disk can tell from a corrected one. This process must not offer it again. */
export class SecretRefused extends SetupError {}

export interface SecretSource {
  readonly kind: "passphrase" | "PIN";
  /** What it unlocks, for prompts and errors. */
  readonly subject: string;
  /** The key's name in the config, if it has one. */
  readonly name?: string;
  readonly file?: string;
  readonly ask?: AskSecret;
}

/** The configured file, or else a systemd credential. */
export function secretFileOf({ kind, name, file }: SecretSource): string | undefined {
  const credentials = process.env.CREDENTIALS_DIRECTORY;
  if (file !== undefined || !credentials) return file;
  const id = kind.toLowerCase();
  return [...(name ? [`${id}-${name}`] : []), id].map((entry) => join(credentials, entry)).find(existsSync);
}

export async function findSecret(source: SecretSource): Promise<string> {
  const { kind, subject, name, ask } = source;
  const file = secretFileOf(source);
  if (file !== undefined) return readSecretFile(file, kind);
  const answer = await ask?.(`${kind} for ${subject}`);
  if (answer) return answer;
  const id = kind.toLowerCase();
  const setting = name ? `Set ${id}_file under [key.${name}], load` : "Load";
  throw new SetupError(
    `no ${kind} was given for ${subject}`,
    `${setting} a systemd credential named "${id}", type it at a terminal, or pipe it to standard input. ` +
      "A reload cannot ask for it, and sees no new credential.",
  );
}

export class WrongPassphrase extends SetupError {}

const TRIES = 3;

/** A passphrase that was mistyped at a terminal is asked for again. A PIN never is, since a token counts the tries. */
export async function withPassphrase<T>(
  source: Omit<SecretSource, "kind">,
  use: (source: SecretSource) => Promise<T>,
): Promise<T> {
  let asking: SecretSource = { ...source, kind: "passphrase" };
  const isTyped = source.ask && secretFileOf(asking) === undefined && isatty(0);
  for (let tries = 1; ; tries++) {
    try {
      return await use(asking);
    } catch (error) {
      if (!(error instanceof WrongPassphrase) || !isTyped || tries === TRIES) throw error;
      const ask: AskSecret = async (what) =>
        (await source.ask?.(`${what} again (that was wrong; try ${tries + 1} of ${TRIES})`)) || Promise.reject(error);
      asking = { ...asking, ask };
    }
  }
}

/** The file's one line. Blank lines and line ends are no part of the secret; spaces on the line are. */
export function readSecretFile(path: string, kind: string): string {
  const lines = readText(path, `${kind} file`, { secret: true }).split("\n");
  const [secret, another] = lines.filter((line) => line.trim() !== "");
  if (secret !== undefined && another === undefined) return secret;
  throw new SetupError(
    `the ${kind} file ${path} ${secret === undefined ? "is empty" : "has more than one line"}`,
    `Put the ${kind} in it, alone on one line.`,
  );
}

/** For a secret that was refused: names a likely cause that its owner cannot see. */
export const strayCharacterHint = (secret: string): string | undefined =>
  /^\s|\s$|[\p{Cc}\p{Cf}]/u.test(secret)
    ? "What was given has a space at one end, or an invisible character. Those count: remove any that slipped in."
    : undefined;
