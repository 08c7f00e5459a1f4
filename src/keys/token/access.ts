// Reaching a token: starting its process, logging in, and the one-off tasks of the CLI.

import { PawlError, SetupError, UsageError } from "../../common/errors.js";
import type { TokenKeyConfig } from "../../config/config.js";
import type { AlgorithmName, PublicKey } from "../key.js";
import type { AccessOptions } from "../options.js";
import type { PrivateKey } from "../private-key.js";
import { TOKEN_ALGORITHMS, type TokenAlgorithm } from "./encodings.js";
import { type HexKey, TokenFault, type TokenInfo } from "./frames.js";
import { Pin } from "./pin.js";
import { TokenProcess } from "./process.js";

/** A token, and perhaps the key whose table names it. */
export type TokenConfig = Omit<TokenKeyConfig, "kind" | "name" | "label"> & { readonly name?: string };

export interface Connection {
  readonly child: TokenProcess;
  readonly info: TokenInfo;
  login(): Promise<void>;
}

const subjectOf = ({ token, serial }: TokenConfig): string => `the token "${token ?? serial}"`;

export const pinOf = (config: TokenConfig, { home, ask }: AccessOptions): Pin =>
  new Pin({ kind: "PIN", subject: subjectOf(config), name: config.name, file: config.pin_file, ask }, home);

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
  return { child, info, login: () => pin.offer(info, (text) => child.call("login", text)) };
}

async function visit<Result>(
  config: TokenConfig,
  options: AccessOptions & { readonly writable?: boolean },
  task: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const pin = pinOf(config, options);
  const child = new TokenProcess(config.timeout_ms);
  try {
    return await task(await connect(child, config, pin, options.writable));
  } catch (error) {
    throw explainFault(config, error);
  } finally {
    pin.forget();
    await child.close();
  }
}

export function readTokenPublicKey(config: TokenKeyConfig, options: AccessOptions): Promise<PublicKey> {
  const address = { label: config.label, algorithm: config.algorithm };
  return visit(config, options, async ({ child, login }) => {
    const visible = await child.call("visibleKey", address);
    if (visible) return fromHexKey(visible);
    await login();
    return fromHexKey(await child.call("select", address));
  });
}

export interface TokenContents extends TokenInfo {
  readonly keys: readonly { readonly label: string; readonly publicKey?: PublicKey; readonly extractable: boolean }[];
}

export function listToken(config: TokenConfig, options: AccessOptions): Promise<TokenContents> {
  return visit(config, options, async ({ child, info, login }) => {
    await login();
    const keys = await child.call("list");
    return { ...info, keys: keys.map((key) => ({ ...key, publicKey: key.publicKey && fromHexKey(key.publicKey) })) };
  });
}

function tokenAlgorithm(name: AlgorithmName): TokenAlgorithm {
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
  options: AccessOptions,
): Promise<PublicKey> {
  const algorithm = tokenAlgorithm(name);
  return visit(config, { ...options, writable: true }, async ({ child, login }) => {
    await login();
    return fromHexKey(await child.call("generate", config.label, algorithm));
  });
}

export function importOntoToken(config: TokenKeyConfig, key: PrivateKey, options: AccessOptions): Promise<PublicKey> {
  if (key.expanded)
    throw new UsageError("a token cannot hold an expanded key, which has no seed", "Keep it in a file.");
  const publicKey = { algorithm: tokenAlgorithm(key.algorithm), hex: Buffer.from(key.publicKey.bytes).toString("hex") };
  return visit(config, { ...options, writable: true }, async ({ child, login }) => {
    await login();
    const secret = Buffer.from(key.secret.buffer, key.secret.byteOffset, 32).toString("hex");
    return fromHexKey(await child.call("import", config.label, publicKey, secret));
  });
}
