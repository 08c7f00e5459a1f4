// The state file that one Pawl prints for another, for a protocol that has no file format of its own.
import { SetupError } from "../common/errors.js";
import { readJson } from "../common/files.js";
import { printable } from "../common/text.js";
import { fieldsOf } from "../keys/fields.js";
import type { Floor } from "../ledger/floors.js";
import { type Protocol, positionFromJson, positionToJson } from "../ledger/protocol.js";
import { type HandoverNote, type ImportedFloor, noteOf } from "./tendermint/state-file.js";

interface Owner {
  /** The validator's ledger ID. */
  readonly id: string;
  readonly protocol: Protocol;
}

/** The position has a level of its own, so that nothing takes the file for Tendermint's. */
export const formatOwnState = ({ id, protocol }: Owner, { position }: Floor, note?: HandoverNote): string =>
  JSON.stringify(
    { protocol: protocol.tag, id, position: positionToJson(protocol, position), pawl_handover: note },
    null,
    2,
  );

export function readOwnState({ id, protocol }: Owner, path: string): ImportedFloor {
  const file = fieldsOf(readJson(path, "state file"));
  if (file.protocol !== protocol.tag || typeof file.id !== "string") {
    throw new SetupError(
      `${path} is not a state file of the protocol ${protocol.tag}`,
      'Give what "pawl handover --to pawl" printed for this validator.',
    );
  }
  if (file.id !== id) {
    throw new SetupError(
      `${path} is the state of ${printable(file.id)}, not of ${id}`,
      "Give this validator's file, or correct the key or the chain ID.",
    );
  }
  const position = Array.isArray(file.position) ? undefined : positionFromJson(protocol, file.position);
  if (!position) {
    throw new SetupError(
      `${path} has a ${protocol.fields.map(({ name }) => name).join(" or ")} that is missing or out of range`,
      'Print it again with "pawl handover --to pawl".',
    );
  }
  return { position, detail: `Pawl state file ${path}`, handover: noteOf(file.pawl_handover) };
}
