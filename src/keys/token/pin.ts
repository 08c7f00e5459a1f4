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
import { findSecret, SecretRefused, type SecretSource, secretFileOf, strayCharacterHint } from "../secret.js";
import { type LoginState, TokenFault, type TokenInfo } from "./frames.js";
import type { TokenProcess } from "./process.js";

/** Few tokens lock before the third. A tool that rewrites a wrong PIN at every start must not get that far. */
const MAX_REFUSALS = 2;

const LOCKED_HINT = "The token is locked: have its officer reset the PIN.";
const PIN_PAD_HINT = "Enter the right PIN on the pad. If the pad asked for none, set pin_file.";

export interface GivenPin {
  readonly text: string;
  /** The file or the variable that held it. */
  readonly from: string;
}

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
    private readonly given?: GivenPin,
  ) {
    this.file = given ? undefined : secretFileOf(source);
    this.typed = !given && this.file === undefined && isatty(0);
  }

  /** Logs in, unless this token has refused this PIN, or a refusal would lock it. */
  offer(token: TokenInfo, child: TokenProcess): Promise<void> {
    const id = createHash("sha256")
      .update(toJson([token.label, token.serial, this.given?.from ?? this.file]))
      .digest("hex");
    const notePath = join(this.home, "pin-refused", `${id.slice(0, 16)}.json`);
    const turn = oneAtATime.get(id) ?? inTurn((attempt: () => Promise<void>) => attempt());
    oneAtATime.set(id, turn);
    return turn(() => this.attempt(token, notePath, child));
  }

  /** For a start while the token is away. None may be needed, since the token may turn out to have a PIN pad. */
  async askInAdvance(): Promise<void> {
    if (this.kept || this.file !== undefined) return;
    const typed = await this.source.ask?.(`PIN for ${this.source.subject}`);
    if (typed) this.kept = { pin: lockAway(Buffer.from(typed)), saved: undefined };
  }

  forget(): void {
    if (this.kept) wipe(this.kept.pin);
    this.kept = undefined;
  }

  private async attempt(token: TokenInfo, notePath: string, child: TokenProcess): Promise<void> {
    const state = await child.call("loginState");
    this.refuseIfAtRisk(state);
    const atPinPad = state.pinPad && !this.given && this.file === undefined && !this.kept?.pin.length;
    const saved = this.savedAt();
    const from = atPinPad
      ? "its PIN pad"
      : (this.given?.from ?? this.file ?? (this.typed ? "the terminal" : "standard input"));
    const note = this.typed ? undefined : readNote(notePath);
    const refusals = note ? Number(note.refusals) : 0;
    const refusal = (count: number, fault: string, cause = "Correct the PIN."): SetupError => {
      const unaided = this.typed || (saved !== undefined && count < MAX_REFUSALS);
      const message = `${this.source.subject} refused the PIN from ${from}${fault}`;
      return new (saved === undefined ? SecretRefused : SetupError)(
        message,
        unaided ? cause : `${cause} Then run: rm ${notePath}`,
      );
    };
    if (note && !(saved !== undefined && saved !== note.saved && refusals < MAX_REFUSALS)) {
      throw refusal(refusals, " before. Pawl will not try it again, since the token would lock");
    }
    if (!this.kept || (saved !== undefined && saved !== this.kept.saved)) {
      const pin = lockAway(Buffer.from(atPinPad ? "" : await this.read(state)));
      this.forget();
      this.kept = { pin, saved };
    }
    const { kept } = this;
    if (kept.refused) throw kept.refused;
    try {
      await (atPinPad ? child.loginAtPinPad() : child.call("login", kept.pin.toString()));
    } catch (error) {
      if (!(error instanceof TokenFault && error.kind === "pin")) throw error;
      const cause = error.message.startsWith("CKR_PIN_LOCKED") ? LOCKED_HINT : strayCharacterHint(kept.pin.toString());
      kept.refused = refusal(
        refusals + 1,
        `, so the login failed: ${error.message}`,
        cause ?? (atPinPad ? PIN_PAD_HINT : error.hint),
      );
      if (this.typed) throw kept.refused;
      try {
        replaceFile(notePath, `${toJson({ token, from, saved: kept.saved, refusals: refusals + 1 }, 2)}\n`);
      } catch (cause) {
        throw new SecretRefused(`${kept.refused.message}; ${messageOf(cause)}`, "Correct the PIN before any restart.");
      }
      // From here the note decides, so that removing it allows another try.
      const { refused } = kept;
      kept.refused = undefined;
      throw refused;
    }
    if (note) rmSync(notePath, { force: true });
  }

  /** The last try is left to a person. No note is needed, since the token's own flags say when the risk is over. */
  private refuseIfAtRisk({ locked, finalTry }: LoginState): void {
    if (locked) throw new TokenFault("setup", "no login was tried, since its PIN is locked", LOCKED_HINT);
    if (!finalTry || (this.typed && !this.kept)) return;
    throw new TokenFault(
      "setup",
      "no login was tried, since it is on its final try: one more wrong PIN will lock it",
      'Log in once yourself, with the vendor\'s tool or "pawl keys list --module FILE --token LABEL" at a terminal.',
    );
  }

  private async read({ finalTry }: LoginState): Promise<string> {
    const subject = `${this.source.subject}${finalTry ? " (a wrong one will lock it)" : ""}`;
    return this.given?.text ?? findSecret({ ...this.source, subject });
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
