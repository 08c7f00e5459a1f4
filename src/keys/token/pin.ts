// A token locks after a few wrong PINs, and a service manager restarts without end. So a refusal is noted on disk.
// The note says where the PIN came from and when that file was saved. Nothing in it depends on the PIN.
import { createHash } from "node:crypto";
import { existsSync, rmSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { isatty } from "node:tty";
import { messageOf, SetupError } from "../../common/errors.js";
import { readText, replaceFile } from "../../common/files.js";
import { toJson } from "../../common/text.js";
import { inTurn } from "../../common/turns.js";
import { type Fields, fieldsOf } from "../fields.js";
import { lockAway, wipe } from "../memory.js";
import { findSecret, type SecretSource, secretFileOf, strayCharacterHint } from "../secret.js";
import { TokenFault, type TokenInfo } from "./frames.js";

/** Few tokens lock before the third. A tool that rewrites a wrong PIN at every start must not get that far. */
const MAX_REFUSALS = 2;

/** Keys on one token share a PIN: the second must see the note that the first one leaves. */
const oneAtATime = new Map<string, (attempt: () => Promise<void>) => Promise<void>>();

/** A token's PIN, kept so that Pawl can log in again unaided. */
export class Pin {
  private readonly file: string | undefined;
  /** Whoever types a PIN sees the refusal, and decides whether to try again. */
  private readonly typed: boolean;
  private kept: { readonly pin: Buffer; readonly saved: string | undefined; refused?: SetupError } | undefined;

  constructor(
    private readonly source: SecretSource,
    private readonly home: string,
  ) {
    this.file = secretFileOf(source);
    this.typed = this.file === undefined && isatty(0);
  }

  /** Calls `login`, unless this token has refused this PIN. */
  offer(token: TokenInfo, login: (pin: string) => Promise<void>): Promise<void> {
    const id = createHash("sha256")
      .update(toJson([token.label, token.serial, this.file]))
      .digest("hex");
    const notePath = join(this.home, "pin-refused", `${id.slice(0, 16)}.json`);
    const turn = oneAtATime.get(id) ?? inTurn((attempt: () => Promise<void>) => attempt());
    oneAtATime.set(id, turn);
    return turn(() => this.attempt(token, notePath, login));
  }

  forget(): void {
    if (this.kept) wipe(this.kept.pin);
    this.kept = undefined;
  }

  private async attempt(token: TokenInfo, notePath: string, login: (pin: string) => Promise<void>): Promise<void> {
    const saved = this.savedAt();
    const from = this.file ?? (this.typed ? "the terminal" : "standard input");
    const note = this.typed ? undefined : readNote(notePath);
    const refusals = note ? Number(note.refusals) : 0;
    const refusal = (count: number, fault: string, cause = "Correct the PIN."): SetupError => {
      const unaided = this.typed || (saved !== undefined && count < MAX_REFUSALS);
      const message = `${this.source.subject} refused the PIN from ${from}${fault}`;
      return new SetupError(message, unaided ? cause : `${cause} Then run: rm ${notePath}`);
    };
    if (note && !(saved !== undefined && saved !== note.saved && refusals < MAX_REFUSALS)) {
      throw refusal(refusals, " before. Pawl will not try it again, since the token would lock");
    }
    if (!this.kept || (saved !== undefined && saved !== this.kept.saved)) {
      const pin = lockAway(Buffer.from(await findSecret(this.source)));
      this.forget();
      this.kept = { pin, saved };
    }
    const { kept } = this;
    if (kept.refused) throw kept.refused;
    try {
      await login(kept.pin.toString());
    } catch (error) {
      if (!(error instanceof TokenFault && error.kind === "pin")) throw error;
      const locked =
        error.message === "CKR_PIN_LOCKED" ? "The token is locked: have its officer reset the PIN." : undefined;
      kept.refused = refusal(refusals + 1, `: ${error.message}`, locked ?? strayCharacterHint(kept.pin.toString()));
      if (this.typed) throw kept.refused;
      try {
        replaceFile(notePath, `${toJson({ token, from, saved: kept.saved, refusals: refusals + 1 }, 2)}\n`);
      } catch (cause) {
        throw new SetupError(`${kept.refused.message}; ${messageOf(cause)}`, "Correct the PIN before any restart.");
      }
      // From here the note decides, so that removing it allows another try.
      const { refused } = kept;
      kept.refused = undefined;
      throw refused;
    }
    if (note) rmSync(notePath, { force: true });
  }

  /** Undefined where it would say nothing of a change: a pipe, or a credential that systemd writes at each start. */
  private savedAt(): string | undefined {
    const credentials = process.env.CREDENTIALS_DIRECTORY;
    if (!this.file || !existsSync(this.file)) return undefined;
    if (credentials && dirname(resolve(this.file)) === resolve(credentials)) return undefined;
    const stats = statSync(this.file, { bigint: true });
    return stats.isFile() ? stats.mtimeNs.toString() : undefined;
  }
}

/** A damaged note has no count, and so allows no further try. */
function readNote(path: string): Fields | undefined {
  if (!existsSync(path)) return undefined;
  try {
    return fieldsOf(JSON.parse(readText(path, "note")));
  } catch {
    return {};
  }
}
