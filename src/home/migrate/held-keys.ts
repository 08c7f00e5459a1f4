// Keys that stay in a token or in AWS KMS. The old config says where each is; only its holder can say which key it is.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { SetupError } from "../../common/errors.js";
import type { KeyConfig, TokenKeyConfig } from "../../config/config.js";
import { parseConfig } from "../../config/load.js";
import { type AskSecret, readPublicKey } from "../../keys/open.js";
import { proveTokenKey, type TokenAccess, tokenInSlot } from "../../keys/token/access.js";
import { lastingPath } from "../create.js";
import type { HeldKey, KeyTable, Place, Reading } from "./source.js";
import { YUBIHSM_CONFIG } from "./yubihsm.js";

export interface HolderChoices {
  readonly home: string;
  /** Both replace what the old config says. */
  readonly module?: string;
  readonly pinFile?: string;
  readonly ask?: AskSecret;
}

/** Each key is reached once, however many chains it serves. */
export function keyReacher(choices: HolderChoices): NonNullable<Reading["reach"]> {
  const reached = new Map<string, Promise<HeldKey>>();
  return (place, warn) => {
    const id = JSON.stringify([place.table, place.slot]);
    const key = reached.get(id) ?? (place.kind === "token" ? onToken(place, choices, warn) : inService(place, choices));
    reached.set(id, key);
    return key;
  };
}

const configOf = (table: KeyTable, home: string): KeyConfig =>
  parseConfig(stringify({ key: { main: table } }), home).keys[0] as KeyConfig;

async function inService({ table }: Place, { home }: HolderChoices): Promise<HeldKey> {
  return { table, publicKey: await readPublicKey(configOf(table, home), { home }) };
}

async function onToken(place: Place, choices: HolderChoices, warn: Reading["warn"]): Promise<HeldKey> {
  const { home, pinFile, ask } = choices;
  const module = choices.module ?? place.table.module;
  if (!module) throw new SetupError("its PKCS#11 library was not found", "Install it, or give its path with --module.");
  const pin = pinFile === undefined ? place.readPin?.() : undefined;
  const connector = place.connector && connectorToWrite(place.connector, home, warn);

  return withModuleFolder(connector, async (folder) => {
    const access: TokenAccess = { home, folder, pin, ask };
    const slot = place.slot === undefined ? undefined : await tokenInSlot(module, place.slot, access);
    const table = {
      ...place.table,
      module,
      ...(slot && { token: slot.label || undefined, serial: slot.serial || undefined }),
    };
    const config = { ...(configOf(table, home) as TokenKeyConfig), pin_file: pinFile };
    const publicKey = await proveTokenKey(config, access);
    const pin_file = lastingPath(pinFile, home);
    const stored = pin?.onDisk ? pin.text : undefined;
    if (!pin_file && stored === undefined) {
      warn(
        'no file holds the PIN, so "pawl start" will ask for it. Set pin_file, or load the systemd credential "pin".',
      );
    }
    return { publicKey, table: { ...table, pin_file }, pin: stored, connector };
  });
}

/** Undefined if the operator has a config for Yubico's module already. */
function connectorToWrite(
  connector: NonNullable<Place["connector"]>,
  home: string,
  warn: Reading["warn"],
): string | undefined {
  if (existsSync(join(home, YUBIHSM_CONFIG))) return undefined;
  if (process.env.YUBIHSM_PKCS11_CONF) {
    warn(`the signer needs YUBIHSM_PKCS11_CONF too, unless you copy that file to ${join(home, YUBIHSM_CONFIG)}.`);
    return undefined;
  }
  if (connector.warning) warn(connector.warning);
  return `connector = ${connector.url}\n`;
}

/** The module reads its config in its working folder, and the home is not made yet. */
async function withModuleFolder<T>(config: string | undefined, task: (folder?: string) => Promise<T>): Promise<T> {
  if (config === undefined) return task();
  const folder = mkdtempSync(join(tmpdir(), "pawl-"));
  try {
    writeFileSync(join(folder, YUBIHSM_CONFIG), config);
    return await task(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
