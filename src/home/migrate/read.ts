// Tells whose files each path holds, and hands it to that tool's reader.
import { existsSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { SetupError } from "../../common/errors.js";
import { readConfigText } from "../../common/files.js";
import { readHorcrux } from "./horcrux.js";
import { readKms } from "./kms.js";
import { readNode } from "./node.js";
import type { Found, Reading } from "./source.js";
import { readTmkms } from "./tmkms.js";

const KNOWN_SOURCES =
  "Give a node's home, a tmkms.toml, a kms.yaml, or the home of each Horcrux cosigner. " +
  'For a key file and a state file on their own, use "pawl init --chain ID --key FILE --state FILE".';

const SIGNS = [
  ["tmkms", /^[ \t]*(\[\[ *chain *\]\]|chain *=)/m],
  ["cosmos/kms", /^[ \t]*["']?chains["']? *:/m],
  ["Horcrux", /^[ \t]*["']?(signMode|chain-id)["']? *:/m],
] as const;

export async function readSources(paths: readonly string[], reading: Reading): Promise<Found[]> {
  const sources = new Map(paths.map((path) => identify(resolve(path))));
  const found: Found[] = [];
  const horcrux: string[] = [];
  for (const [path, tool] of sources) {
    if (tool === "Horcrux") horcrux.push(path);
    else found.push(...(await { node: readNode, tmkms: readTmkms, "cosmos/kms": readKms }[tool](path, reading)));
  }
  return [...found, ...(await readHorcrux(horcrux, reading))];
}

/** A node's home, or another tool's config file. */
function identify(path: string): [string, Found["tool"]] {
  if (existsSync(path) && statSync(path).isDirectory()) {
    const has = (name: string): boolean => existsSync(join(path, name));
    const [config, another] = ["tmkms.toml", "kms.yaml", "config.yaml", "config/config.toml"].filter(has);
    if (another)
      throw new SetupError(`${path} holds both ${config} and ${another}`, "Give the path of the one in use.");
    if (config) return identify(join(path, config));
    if (has("config/priv_validator_key.json")) return [path, "node"];
    throw new SetupError(`${path} holds no signer's or node's config, or this user may not see it`, KNOWN_SOURCES);
  }
  const text = readConfigText(path);
  const tool = SIGNS.find(([, sign]) => sign.test(text))?.[0];
  if (tool) return [path, tool];
  if (basename(path) === "config.toml" && basename(dirname(path)) === "config") return [resolve(path, "../.."), "node"];
  throw new SetupError(`${path} is not the config of a node, tmkms, Horcrux or cosmos/kms`, KNOWN_SOURCES);
}
