// A change to pawl.toml that is being drafted. Each step is made twice, in the text and in the values that the text
// had, and the text must then parse to just those values. So an odd layout can refuse an edit, but never bend it.
import { isDeepStrictEqual } from "node:util";
import { stringify } from "smol-toml";
import { PawlError } from "../common/errors.js";
import { readBytes } from "../common/files.js";
import type { Config } from "./config.js";
import { Document, type Tables } from "./document.js";
import { checkConfigExists, configPath, parseConfig, parseToml } from "./load.js";

export interface Written extends Tables {
  key?: Record<string, object>;
  validator?: Tables[];
}

export class Draft {
  readonly original: Buffer;
  readonly #document: Document;
  readonly #path: string;
  readonly #values: Written;

  constructor(readonly home: string) {
    checkConfigExists(home);
    this.#path = configPath(home);
    this.original = readBytes(this.#path, "config");
    this.#document = new Document(this.original, `config ${this.#path}`);
    this.#values = parseToml(this.#document.text, this.#path) as Written;
  }

  /** The config as the draft stands. Throws if it is a bad one. */
  config(): Config {
    return parseConfig(this.#document.text, this.home);
  }

  get bytes(): Buffer {
    return this.#document.bytes;
  }

  /** None of the tables may exist yet. */
  add(tables: Written): void {
    const text = stringify(tables);
    const added = parseToml(text, this.#path) as Written;
    const { key = {}, validator = [], ...others } = added;
    if (Object.keys(key).length === 0) delete added.key;
    else this.#values.key = { ...this.#values.key, ...key };
    if (validator.length > 0) this.#values.validator = [...(this.#values.validator ?? []), ...validator];
    Object.assign(this.#values, others);
    this.#step((document) => document.addTables(added), `Add this to it by hand:\n${text.trim()}`);
  }

  /** Gives the table that the validator had. */
  removeValidator(index: number): Tables {
    const [table = {}] = this.#values.validator?.splice(index, 1) ?? [];
    this.#step((document) => document.removeTable(["validator", index]), "Remove the validator's table by hand.");
    return table;
  }

  listClient(index: number, client: string): void {
    const table = this.#values.validator?.[index] as Tables;
    const listed = [table.clients ?? []].flat();
    if (listed.includes(client)) return;
    table.clients = [...listed, client];
    const byHand = `Add "${client}" to the validator's clients by hand.`;
    this.#step((document) => document.addToList(["validator", index, "clients"], client), byHand);
  }

  #step(change: (document: Document) => void, byHand: string): void {
    const comparable = (values: unknown): unknown => structuredClone({ validator: [], ...(values as Written) });
    try {
      change(this.#document);
      if (isDeepStrictEqual(comparable(parseToml(this.#document.text, this.#path)), comparable(this.#values))) return;
    } catch {
      // Reported below, like a text that parses to something else.
    }
    throw new PawlError(`Pawl cannot make this change to ${this.#path} as it is laid out, and left it alone`, byHand);
  }
}
