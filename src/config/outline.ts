// Where each table and setting stands in the text of a TOML file.
import { createRequire } from "node:module";
import type { AST } from "toml-eslint-parser";

/** Such as ["validator", 0, "nodes"]. */
export type SettingPath = readonly (string | number)[];

export interface Part {
  readonly path: SettingPath;
  readonly node: AST.TOMLTable | AST.TOMLKeyValue | AST.TOMLContentNode;
}

/** As messages write it: validator[1].nodes. */
export const formatPath = (path: SettingPath): string =>
  path
    .map((step) => (typeof step === "number" ? `[${step + 1}]` : `.${step}`))
    .join("")
    .slice(1);

/** Every table, setting and item of a list, in the file's order. Throws if the text is not TOML. */
export function outlineOf(text: string): Part[] {
  // Loaded on demand, so that a signer with a sound config never runs it.
  const { parseTOML } = createRequire(import.meta.url)("toml-eslint-parser") as typeof import("toml-eslint-parser");
  return parseTOML(text, { tomlVersion: "1.1" }).body[0].body.flatMap((node) =>
    node.type === "TOMLTable"
      ? [{ path: node.resolvedKey, node }, ...node.body.flatMap((setting) => settingParts(node.resolvedKey, setting))]
      : settingParts([], node),
  );
}

function settingParts(table: SettingPath, node: AST.TOMLKeyValue): Part[] {
  const path = [...table, ...node.key.keys.map((key) => (key.type === "TOMLBare" ? key.name : key.value))];
  return [{ path, node }, ...innerParts(path, node.value)];
}

function innerParts(path: SettingPath, value: AST.TOMLContentNode): Part[] {
  if (value.type === "TOMLInlineTable") return value.body.flatMap((setting) => settingParts(path, setting));
  if (value.type !== "TOMLArray") return [];
  return value.elements.flatMap((node, index) => [
    { path: [...path, index], node },
    ...innerParts([...path, index], node),
  ]);
}
