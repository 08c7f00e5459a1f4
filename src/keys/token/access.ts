// Reaching a token: starting its process, logging in, and the one-off tasks of the CLI.

import { PawlError, SetupError, UsageError } from "../../common/errors.js";
import type { TokenKeyConfig } from "../../config/config.js";
import type { AlgorithmName, PublicKey } from "../key.js";
import type { AccessOptions } from "../options.js";
import type { PrivateKey } from "../private-key.js";
import { TOKEN_ALGORITHMS, type TokenAlgorithm } from "./encodings.js";
import { type HexKey, type KeyAddress, type ListedKey, TokenFault, type TokenInfo } from "./frames.js";
import { type GivenPin, Pin } from "./pin.js";
import { TokenProcess } from "./process.js";

/** A token, and perhaps the key whose table names it. */
export type TokenConfig = Omit<TokenKeyConfig, "kind" | "name" | "label" | "id"> & { readonly name?: string };

export interface TokenAccess extends AccessOptions {
  /** Where the module runs, if not in the home. */
  readonly folder?: string;
  /** A PIN that the caller has, and where it came from. */
  readonly pin?: GivenPin;
}

export interface NewKeyOptions extends TokenAccess {
  /** The token may give the key out under wrap, as some need for a backup. */
  readonly extractable?: boolean;
  /** What to advise if the token holds a key of that name already. */
  readonly takenHint?: string;
}

export interface Connection {
  readonly child: TokenProcess;
  readonly info: TokenInfo;
  login(): Promise<void>;
}

export const subjectOf = ({ token, serial }: TokenConfig): string => `the token "${token ?? serial}"`;

export const pinOf = (config: TokenConfig, { home, ask, pin }: TokenAccess): Pin =>
  new Pin({ kind: "PIN", subject: subjectOf(config), name: config.name, file: config.pin_file, ask }, home, pin);

export const addressOf = ({ label, id, algorithm }: TokenKeyConfig): KeyAddress => ({ label, id, algorithm });

export const fromHexKey = ({ algorithm, hex }: HexKey): PublicKey => ({ algorithm, bytes: Buffer.from(hex, "hex") });

/** Names the token, and gives the exit code: 78 only if a restart will not mend it. */
export function explainFault(config: TokenConfig, error: unknown): unknown {
  if (!(error instanceof TokenFault)) return error;
  return new (error.kind === "setup" ? SetupError : PawlError)(`${subjectOf(config)}: ${error.message}`, error.hint);
}

export async function connect(
  child: TokenProcess,
  config: TokenConfig,
  pin: Pin,
  writable = false,
): Promise<Connection> {
  const { module, token, serial } = config;
  const info = await child.call("connect", { module, token, serial }, writable);
  return { child, info, login: () => pin.offer(info, child) };
}

async function visit<Result>(
  config: TokenConfig,
  options: NewKeyOptions & { readonly writable?: boolean },
  task: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const pin = pinOf(config, options);
  const child = new TokenProcess(config, options.folder ?? options.home);
  try {
    return await task(await connect(child, config, pin, options.writable));
  } catch (error) {
    const taken = error instanceof TokenFault && error.kind === "taken" && options.takenHint;
    throw explainFault(config, taken ? new TokenFault("taken", error.message, taken) : error);
  } finally {
    pin.forget();
    await child.close();
  }
}

export function readTokenPublicKey(config: TokenKeyConfig, options: AccessOptions): Promise<PublicKey> {
  const address = addressOf(config);
  return visit(config, options, async ({ child, login }) => {
    const visible = await child.call("visibleKey", address);
    if (visible) return fromHexKey(visible);
    await login();
    return fromHexKey(await child.call("select", address));
  });
}

/** Logs in and makes a test signature, for a command that is about to rely on the key. */
export function proveTokenKey(config: TokenKeyConfig, options: TokenAccess): Promise<PublicKey> {
  return visit(config, options, async ({ child, login }) => {
    await login();
    return fromHexKey(await child.call("select", addressOf(config)));
  });
}

/** The label and the serial number of the token that is in a slot now. */
export async function tokenInSlot(
  module: string,
  slot: number,
  { home, folder = home }: TokenAccess,
): Promise<TokenInfo> {
  const child = new TokenProcess({}, folder);
  try {
    return await child.call("connect", { module, slot }, false);
  } catch (error) {
    throw explainFault({ module, token: `in slot ${slot}` }, error);
  } finally {
    await child.close();
  }
}

export interface TokenContents extends TokenInfo {
  readonly keys: readonly (Omit<ListedKey, "publicKey"> & { readonly publicKey?: PublicKey })[];
}

export function listToken(config: TokenConfig, options: AccessOptions): Promise<TokenContents> {
  return visit(config, options, async ({ child, info, login }) => {
    await login();
    const keys = await child.call("list");
    return { ...info, keys: keys.map((key) => ({ ...key, publicKey: key.publicKey && fromHexKey(key.publicKey) })) };
  });
}

export function tokenAlgorithm(name: AlgorithmName): TokenAlgorithm {
  const algorithm = TOKEN_ALGORITHMS.find((known) => known === name);
  if (algorithm) return algorithm;
  throw new UsageError(
    `a token cannot hold a ${name} key`,
    `Keep it in a file. Tokens hold ${TOKEN_ALGORITHMS.join(", ")}.`,
  );
}

export function generateOnToken(
  config: TokenKeyConfig,
  name: AlgorithmName,
  options: NewKeyOptions,
): Promise<PublicKey> {
  const address = { ...addressOf(config), algorithm: tokenAlgorithm(name) };
  return visit(config, { ...options, writable: true }, async ({ child, login }) => {
    await login();
    return fromHexKey(await child.call("generate", address, options.extractable ?? false));
  });
}

export function importOntoToken(config: TokenKeyConfig, key: PrivateKey, options: NewKeyOptions): Promise<PublicKey> {
  if (key.expanded)
    throw new UsageError("a token cannot hold an expanded key, which has no seed", "Keep it in a file.");
  const address = { ...addressOf(config), algorithm: tokenAlgorithm(key.algorithm) };
  const publicKey = Buffer.from(key.publicKey.bytes).toString("hex");
  return visit(config, { ...options, writable: true }, async ({ child, login }) => {
    await login();
    const secret = Buffer.from(key.secret.buffer, key.secret.byteOffset, 32).toString("hex");
    return fromHexKey(await child.call("import", address, options.extractable ?? false, publicKey, secret));
  });
}
