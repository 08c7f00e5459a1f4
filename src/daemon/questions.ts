// Passphrases and PINs that are typed or piped at a start. Keys open side by side, but they ask in the config's order,
// since standard input has one line for each.
import { isatty } from "node:tty";
import { SetupError } from "../common/errors.js";
import type { KeyConfig } from "../config/config.js";
import { type AskSecret, secretFileOf } from "../keys/secret.js";

function mayAsk(key: KeyConfig): boolean {
  const { name } = key;
  if (key.kind === "file") return !secretFileOf({ kind: "passphrase", subject: name, name, file: key.passphrase_file });
  return key.kind === "token" && !secretFileOf({ kind: "PIN", subject: name, name, file: key.pin_file });
}

export class Questions {
  #lastTurn: Promise<void> = Promise.resolve();
  /** A key file that could not be read may or may not have had a line. */
  #linesInDoubt = false;

  constructor(
    private readonly ask: AskSecret,
    private readonly severalKeys: boolean,
  ) {}

  /** Runs `open` at once, with a way to ask that waits for the keys before it. `keep` hears the answer. */
  async open<T>(key: KeyConfig, open: (ask?: AskSecret) => Promise<T>, keep: (answer: string) => void): Promise<T> {
    if (!mayAsk(key)) return open();
    const earlier = this.#lastTurn;
    let endTurn = (): void => {};
    this.#lastTurn = new Promise((resolve) => {
      endTurn = () => resolve(earlier);
    });
    let asked = false;
    const ask: AskSecret = async (what) => {
      asked = true;
      await earlier;
      const answer = await this.#askFor(key, what).finally(endTurn);
      keep(answer);
      return answer;
    };
    try {
      return await open(ask);
    } catch (fault) {
      // Nobody will be there to ask once the token is back, and the next key must not get its line.
      if (!asked && key.kind === "token" && this.severalKeys) await ask(`PIN for the key "${key.name}"`);
      if (!asked) void earlier.then(() => (this.#linesInDoubt = !isatty(0)));
      throw fault;
    } finally {
      endTurn();
    }
  }

  async #askFor(key: KeyConfig, what: string): Promise<string> {
    const answer = await this.ask(what);
    if (key.kind === "file" || !this.#linesInDoubt) return answer;
    throw new SetupError(
      `a key before "${key.name}" could not be read, so it is unknown which line of standard input is its PIN`,
      "Fix that key and restart, or set pin_file.",
    );
  }
}
