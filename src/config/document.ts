// Changes to a TOML file that leave every other byte as the operator saved it.
import { parse, stringify } from "smol-toml";
import type { AST } from "toml-eslint-parser";
import { decodeText, encodingOf } from "../common/files.js";
import { formatPath, outlineOf, type Part, type SettingPath } from "./outline.js";

export type Tables = Record<string, unknown>;

/** A range of the decoded text, and what takes its place. Neither end lies within a comment. */
type Splice = readonly [start: number, end: number, text: string];

export class Document {
  /** Decoded, with "\n" line ends. */
  text = "";

  constructor(
    public bytes: Buffer,
    private readonly source: string,
  ) {
    this.#decode();
  }

  /** Adds tables at the end. */
  addTables(tables: Tables): void {
    const { validator = [], ...others } = tables as { validator?: Tables[] };
    // A list that is written as "validator = [...]" cannot be continued by [[validator]].
    const isInline = this.#find(["validator"])?.node.type === "TOMLKeyValue";
    if (isInline) for (const table of validator) this.addToList(["validator"], table);
    const added = stringify({
      ...others,
      validator: isInline || validator.length === 0 ? undefined : validator,
    }).trim();
    if (added === "") return;
    const gap = this.text === "" || this.text.endsWith("\n\n") ? "" : this.text.endsWith("\n") ? "\n" : "\n\n";
    this.#splice([this.text.length, this.text.length, `${gap}${added}\n`]);
  }

  /** The setting may be a list, one string, or absent from its table. */
  addToList(path: SettingPath, item: unknown): void {
    const node = this.#find(path)?.node;
    const added = inline(item);
    if (node?.type !== "TOMLKeyValue") this.#addSetting(path.slice(0, -1), `${path.at(-1)} = [${added}]`);
    else if (node.value.type === "TOMLArray") this.#addItem(node.value, node.value.elements, added);
    else this.#splice([...node.value.range, `[${this.text.slice(...node.value.range)}, ${added}]`]);
  }

  /** Removes one table of a list. The comments on and between its lines stay. */
  removeTable(path: SettingPath): void {
    const node = this.#find(path)?.node;
    if (node?.type === "TOMLInlineTable") {
      const comma = /^[ \t]*,[ \t]*/.exec(this.text.slice(node.range[1]))?.[0] ?? "";
      this.#cut(node.range[0], node.range[1] + comma.length);
    } else if (node?.type === "TOMLTable") {
      for (const { range } of node.body.toReversed()) this.#cut(...range);
      const start = node.range[0];
      this.#cut(start, this.text.indexOf("]]", node.key.range[1]) + 2);
      // The blank line that set it apart goes too.
      const isSpare = this.text.endsWith("\n\n", start) && (this.text[start] ?? "\n") === "\n";
      if (isSpare) this.#splice([start - 1, start, ""]);
    }
  }

  #find(path: SettingPath): Part | undefined {
    return outlineOf(this.text).find((part) => formatPath(part.path) === formatPath(path));
  }

  #addSetting(table: SettingPath, setting: string): void {
    const node = this.#find(table)?.node;
    if (node?.type === "TOMLInlineTable") this.#addItem(node, node.body, setting);
    else if (node?.type === "TOMLTable") {
      const last = node.body.at(-1) ?? node;
      const next = this.text.indexOf("\n", last.range[1]) + 1;
      const line = `${this.#indentOf(last)}${setting}\n`;
      this.#splice(next > 0 ? [next, next, line] : [this.text.length, this.text.length, `\n${line}`]);
    }
  }

  #addItem(list: AST.TOMLNode, items: readonly AST.TOMLNode[], item: string): void {
    const last = items.at(-1);
    const end = last ? last.range[1] : list.range[0] + 1;
    if (!last || last.loc.end.line === list.loc.end.line) {
      this.#splice([end, end, last ? `, ${item}` : item]);
      return;
    }
    // With an item on each line, the new one gets a line too, and a comment stays beside the item that it is about.
    const next = this.text.indexOf("\n", end) + 1;
    const hasComma = /^(\s|#.*\n)*,/.test(this.text.slice(end, list.range[1]));
    this.#splice([next, next, `${this.#indentOf(last)}${item}${hasComma ? "," : ""}\n`]);
    if (!hasComma) this.#splice([end, end, ","]);
  }

  #indentOf({ range, loc }: AST.TOMLNode): string {
    return /^[ \t]*/.exec(this.text.slice(range[0] - loc.start.column))?.[0] ?? "";
  }

  /** Removes a range, and its line if nothing else is left on it. */
  #cut(start: number, end: number): void {
    const lineStart = this.text.slice(0, start).lastIndexOf("\n") + 1;
    const after = /^[ \t]*(\n|$)?/.exec(this.text.slice(end)) as RegExpExecArray;
    const isAlone = this.text.slice(lineStart, start).trim() === "" && after[1] !== undefined;
    this.#splice(
      isAlone ? [lineStart, end + after[0].length, ""] : [start, end + after[0].replace("\n", "").length, ""],
    );
  }

  /** Works on the saved bytes, so that their encoding, byte-order mark and line ends stay. */
  #splice([start, end, added]: Splice): void {
    const encoding = encodingOf(this.bytes);
    const swapped = (bytes: Buffer): Buffer => (encoding === "utf16be" ? Buffer.from(bytes).swap16() : bytes);
    // One character for each byte of UTF-8, so that a stray byte in a comment survives.
    const unit = encoding === "utf8" ? "latin1" : "utf16le";
    const toUnits = (text: string): string => (encoding === "utf8" ? Buffer.from(text).toString("latin1") : text);
    const saved = swapped(this.bytes).toString(unit);
    const lineEnds = [...saved.matchAll(/\r+\n?|\n/g)];
    const mark = /^(\uFEFF|\xEF\xBB\xBF)*/.exec(saved)?.[0] ?? "";
    const lineStarts = [mark.length, ...lineEnds.map((found) => found.index + found[0].length)];
    const savedOffset = (offset: number): number => {
      if (offset === this.text.length) return saved.length;
      const lines = this.text.slice(0, offset).split("\n");
      return (lineStarts[lines.length - 1] as number) + toUnits(lines.at(-1) as string).length;
    };
    const middle = toUnits(added.replaceAll("\n", lineEnds[0]?.[0] ?? "\n"));
    this.bytes = swapped(
      Buffer.from(saved.slice(0, savedOffset(start)) + middle + saved.slice(savedOffset(end)), unit),
    );
    this.#decode();
  }

  #decode(): void {
    this.text = decodeText(this.bytes, this.source, { comments: true });
  }
}

/** A value as TOML on one line. */
function inline(value: unknown): string {
  if (typeof value !== "object" || Array.isArray(value)) return stringify({ value }).trim().slice("value = ".length);
  const settings = Object.entries(parse(stringify(value), { integersAsBigInt: "asNeeded" }));
  return `{ ${settings.map(([key, item]) => `${key} = ${inline(item)}`).join(", ")} }`;
}
