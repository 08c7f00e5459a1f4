import { chmodSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { editConfig } from "../../src/home/edit-config.js";
import { tempDir } from "../support/process.js";

const KEY = '[key.k]\nfile = "k"\n';
const A = '[[validator]]\nchain_id = "a"\nkey = "k"\n';
const B = A.replace('"a"', '"b"');
const addB = (draft) => draft.add({ key: {}, validator: [{ chain_id: "b", key: "k" }] });
const listN = (draft) => draft.listClient(0, "n");
const removeFirst = (draft) => draft.removeValidator(0);

function homeWith(content) {
  const home = tempDir();
  const path = join(home, "pawl.toml");
  writeFileSync(path, content);
  return { home, path, edit: (change) => editConfig(home, async (draft) => change(draft)) };
}

describe("an edit changes only what it must", () => {
  const inline = (...tables) => `validator = [${tables.join(", ")}]\n${KEY}`;
  const [a, b] = ["a", "b"].map((id) => `{ chain_id = "${id}", key = "k" }`);
  it.each([
    [addB, `${KEY}${A}# last`, `${KEY}${A}# last\n\n${B}`],
    [addB, inline(a), inline(a, b)],
    [listN, `${KEY}${A}\n# b\n${B}`, `${KEY}${A}clients = ["n"]\n\n# b\n${B}`],
    [listN, `${KEY}${A}  name = 'x' # x`, `${KEY}${A}  name = 'x' # x\n  clients = ["n"]\n`],
    [listN, `${KEY}${A}clients = 'm' # ]\n`, `${KEY}${A}clients = ['m', "n"] # ]\n`],
    [listN, `${KEY}${A}clients = []\n`, `${KEY}${A}clients = ["n"]\n`],
    [listN, `${KEY}${A}clients = ["n"]\n`, `${KEY}${A}clients = ["n"]\n`],
    [listN, `${KEY}${A}clients = [\n  "m" # m\n]\n`, `${KEY}${A}clients = [\n  "m", # m\n  "n"\n]\n`],
    [listN, `${KEY}${A}clients = [\n  "m", # m\n]\n`, `${KEY}${A}clients = [\n  "m", # m\n  "n",\n]\n`],
    [listN, inline(a), inline(a.replace(" }", ', clients = ["n"] }'))],
    [removeFirst, `${KEY}\n${A}\n# b\n${B}`, `${KEY}\n# b\n${B}`],
    [removeFirst, `${KEY}${A}# why\nstop_height = 5 # upgrade\n${B}`, `${KEY}# why\n# upgrade\n${B}`],
    [removeFirst, `${A}name = """\n[[validator]]"""\n${KEY}`, KEY],
    [removeFirst, inline(a, b), inline(b)],
  ])("case %#", async (change, before, after) => {
    const { path, edit } = homeWith(before);
    await edit(change);
    expect(readFileSync(path, "utf8")).toBe(after);
  });

  it.each([
    ["UTF-8 with a mark", (text) => Buffer.from(`\uFEFF${text}`)],
    ["CRLF", (text) => Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["UTF-16 LE", (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le")],
    ["UTF-16 BE", (text) => Buffer.from(text, "utf16le").swap16()],
    ["Windows-1252 comments", (text) => Buffer.from(text.replace("ü", "\xc3\xbc"), "latin1")],
  ])("in %s", async (_, saved) => {
    const { path, edit } = homeWith(saved(`${A}clients = ["ü"] # café\n${KEY}# café`));
    await edit((draft) => [listN, addB].map((change) => change(draft)));
    expect(readFileSync(path)).toEqual(saved(`${A}clients = ["ü", "n"] # café\n${KEY}# café\n\n${B}`));
    await edit(removeFirst);
    expect(readFileSync(path)).toEqual(saved(`# café\n${KEY}# café\n\n${B}`));
  });

  it("and keeps the file's mode, and a link to it", async () => {
    const [{ path }, home] = [homeWith(KEY + A), tempDir()];
    chmodSync(path, 0o664);
    symlinkSync(path, join(home, "pawl.toml"));
    await editConfig(home, async (draft) => addB(draft));
    expect(readFileSync(path, "utf8")).toContain(B);
    expect([statSync(path).mode & 0o777, lstatSync(join(home, "pawl.toml")).isSymbolicLink()]).toEqual([0o664, true]);
  });
});

describe("nothing is written", () => {
  it.each([
    ["if the result is a bad config", KEY + B, addB, "appears twice"],
    [
      "if the layout does not allow it",
      'key = { k = { file = "k" } }\n',
      (draft) => draft.add({ key: { l: { file: "l" } } }),
      "as it is laid out",
    ],
  ])("%s", async (_, text, change, cause) => {
    const { path, edit } = homeWith(text);
    await expect(edit(change)).rejects.toThrow(cause);
    expect(readFileSync(path, "utf8")).toBe(text);
  });

  it("over what an editor saved meanwhile", async () => {
    const { path, edit } = homeWith(KEY + A);
    await expect(edit((draft) => [addB(draft), writeFileSync(path, KEY)])).rejects.toThrow("was changed while");
    expect(readFileSync(path, "utf8")).toBe(KEY);
  });
});
