// What "pawl init" has for Ethereum alone.
import { join } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { KINDS, type Kind } from "../config/allow.js";
import type { Identified } from "../home/ledger.js";
import { unixArgument } from "./addresses.js";

export const gethOptions = (command: Command): Command =>
  command
    .option("--listen <url>", "for ethereum: the socket to make for geth's --signer, as unix:///PATH", unixArgument)
    .option("--allow <kind,...>", `for ethereum: what to sign, of ${KINDS.join(", ")} (default: seal)`, parseKinds);

function parseKinds(text: string, earlier: Kind[] = []): Kind[] {
  const kinds = text.split(",").map((name) => KINDS.find((kind) => kind === name.trim()));
  if (kinds.every((kind) => kind !== undefined)) return [...new Set([...earlier, ...kinds])];
  throw new InvalidArgumentError(`Give one or more of ${KINDS.join(", ")}, with commas between them.`);
}

/** Without a socket of its own, geth comes through the bridge's. */
export function gethLines({ validator: { listen, allow }, protocol, publicKey }: Identified): string {
  const sealing = allow.includes("seal")
    ? ` --mine --miner.etherbase ${protocol.describeKey?.(publicKey).Address}`
    : "";
  return `
Start geth after Pawl, with:

--signer ${listen?.path ?? "/PATH/pawl.ipc"}${sealing}

Pawl keeps this key and records what it signs. Ethereum has no double-sign guard.`;
}

export const bridgeLines = (address: string, home: string): string => `
For a geth on another machine, run beside it:

pawl bridge --listen unix:///PATH/pawl.ipc --signer ${address} --tls ${join(home, "tls")}`;
