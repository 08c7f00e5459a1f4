// The sign-state files of CometBFT, tmkms, Horcrux and cosmos/kms, told apart by content.

import { SetupError } from "../../common/errors.js";
import { readJson } from "../../common/files.js";
import { fromBase64, fromHex, printable, toBase64, toInteger } from "../../common/text.js";
import { heightOf, highest, isAbove, isSame, type Position } from "../../guard/position.js";
import type { PublicKey } from "../../keys/key.js";
import { addressOf, verify } from "../../keys/public-key.js";
import type { Floor } from "../../ledger/floors.js";
import { positionFromJson } from "../../ledger/protocol.js";
import { ledgerId } from "../../ledger/trail.js";
import { partsOf, positionAt, positionOf } from "./messages.js";
import { tendermint } from "./protocol.js";
import { readSignBytes } from "./read-sign-bytes.js";

/** What "pawl handover --to pawl" adds to the file. */
export interface HandoverNote {
  /** The validator's ledger ID. */
  readonly id: string;
  /** The fingerprint of the store that was closed. */
  readonly store: string;
  /** When it was closed, by its own clock. */
  readonly time?: string;
  readonly halt?: string;
}

export interface ImportedFloor extends Floor {
  readonly handover?: HandoverNote;
}

export interface StateFile {
  readonly format: "CometBFT" | "tmkms" | "Horcrux" | "priv_validator.json";
  /** In CometBFT's step numbers. */
  readonly position: Position;
  readonly signBytes?: Uint8Array;
  readonly signature?: Uint8Array;
  readonly handover?: HandoverNote;
}

/** `source` names the file in errors. */
export function parseStateFile(json: unknown, source: string): StateFile {
  const file = (typeof json === "object" && json ? json : {}) as Record<string, unknown>;
  const prefix = "last_height" in file ? "last_" : "";
  const field = (name: string): unknown => file[prefix + name];
  if (typeof file.protocol === "string" && "position" in file) {
    throw new SetupError(
      `${source} is a state of the protocol ${printable(file.protocol)}, not of Tendermint`,
      'Give this validator\'s file, or name that protocol: "pawl init" takes it as --protocol.',
    );
  }
  if (field("height") === undefined) {
    throw new SetupError(
      `${source} is not a sign-state file: it has no height`,
      "Give a priv_validator_state.json, or the state file of tmkms, Horcrux or cosmos/kms.",
    );
  }
  const isTmkms = "block_id" in file;
  // A step above tmkms's highest closes the round: operators write 127 for that, and tmkms 0.6 wrote 6 for either vote.
  const step = isTmkms && (toInteger(field("step")) ?? 0n) > 3n ? 3 : field("step");
  const position = positionFromJson(tendermint, { height: field("height"), round: field("round"), step });
  if (!position) {
    throw new SetupError(
      `${source} has a height, round or step that is missing or out of range`,
      "Each is a whole number, not negative; the step is 3 at most, and a height over 2^53 needs quotes.",
    );
  }
  if (isTmkms) {
    // tmkms counts from 0: taken as it is, its precommit would read as a prevote, and could be signed again.
    const { height, round, step } = partsOf(position);
    return { format: "tmkms", position: positionAt(height, round, height === 0n ? 0 : Math.min(step + 1, 3)) };
  }
  const text = (name: string): string => (typeof field(name) === "string" ? (field(name) as string).trim() : "");
  const signBytes = [fromHex(text("signbytes")), fromBase64(text("signbytes"))].find(
    (bytes) => bytes && readSignBytes(bytes),
  );
  const isHorcrux = "nonce_public" in file || "ephemeral_public" in file;
  const format = prefix ? "priv_validator.json" : isHorcrux ? "Horcrux" : "CometBFT";
  return {
    format,
    position,
    signBytes,
    signature: fromBase64(text("signature")),
    handover: noteOf(file.pawl_handover),
  };
}

export function noteOf(json: unknown): HandoverNote | undefined {
  const { id, store, time, halt } = (json ?? {}) as Record<string, unknown>;
  if (typeof id !== "string" || typeof store !== "string") return undefined;
  const textOf = (value: unknown): string | undefined =>
    typeof value === "string" ? printable(value, 500) : undefined;
  return { id, store, time: textOf(time), halt: textOf(halt) };
}

/** Reads a state file as a floor for one key on one chain. Its last signature is kept only if it verifies. */
export async function readFloor(
  path: string,
  publicKey: PublicKey,
  chainId: string,
  warn: (text: string) => void,
): Promise<ImportedFloor> {
  const { format, position, signBytes, signature, handover } = parseStateFile(readJson(path, "state file"), path);
  const detail = `${handover ? "Pawl" : format} state file ${path}`;
  const id = ledgerId(await addressOf(publicKey), chainId);
  if (handover && handover.id !== id) {
    throw new SetupError(
      `${path} was handed over for ${printable(handover.id)}, not for ${id}`,
      "Give this validator's file, or correct the key or the chain ID.",
    );
  }
  if (heightOf(position) === 0n) {
    warn(`${path} says that nothing was ever signed. If this key has signed on ${chainId}, it is the wrong file.`);
  }
  const signed = signBytes && readSignBytes(signBytes);
  if (!signed) return { position, detail, handover };
  if (signed.chainId !== chainId) {
    throw new SetupError(
      `${path} is the state of chain "${printable(signed.chainId)}", not of "${chainId}"`,
      "Give this chain's state file, or correct the chain ID. A chain on which the key never signed needs no import.",
    );
  }
  // The file's own numbers may have been edited; whichever is higher is closed.
  const floor = { position: highest(position, positionOf(signed)), detail, handover };
  if (!isSame(positionOf(signed), floor.position) || !signature) return floor;
  if (await verify(publicKey, signBytes, signature)) {
    return { ...floor, signBytes: toBase64(signBytes), signature: toBase64(signature) };
  }
  // A Horcrux share file holds one cosigner's part of the signature.
  if (format === "Horcrux") return floor;
  throw new SetupError(
    `the last signature in ${path} was not made by this key`,
    "Give the state file that belongs to the key. A node with a remote signer keeps a key and state of its own, unused.",
  );
}

/** The highest position in any of the files, of which there must be one at least. */
export async function highestFloor(
  paths: readonly string[],
  publicKey: PublicKey,
  chainId: string,
  warn: (text: string) => void,
): Promise<ImportedFloor> {
  const floors: ImportedFloor[] = [];
  for (const path of paths) floors.push(await readFloor(path, publicKey, chainId, warn));
  // At one position, the file with the whole signature lets Pawl repeat it.
  return floors.reduce((best, floor) =>
    isAbove(floor.position, best.position) || (floor.signature && !isAbove(best.position, floor.position))
      ? floor
      : best,
  );
}
