// A validator's state as a file: in Tendermint's formats, or for any other protocol in Pawl's own.
import { UsageError } from "../common/errors.js";
import type { Floor } from "../ledger/floors.js";
import { formatOwnState, readOwnState } from "../protocols/state-file.js";
import { type HandoverNote, type ImportedFloor, readFloor } from "../protocols/tendermint/state-file.js";
import { formatStateFile, formatStateFor, type Successor } from "../protocols/tendermint/successors.js";
import type { Identified } from "./ledger.js";

export const isTendermint = ({ validator }: Identified): boolean => validator.protocol === "tendermint";

export const readStateFile = async (
  one: Identified,
  path: string,
  warn: (text: string) => void,
): Promise<ImportedFloor> =>
  isTendermint(one) ? readFloor(path, one.publicKey, one.validator.chain_id, warn) : readOwnState(one, path);

export const formatExport = (one: Identified, floor: Floor): string =>
  isTendermint(one) ? formatStateFile(floor) : formatOwnState(one, floor);

export const formatHandover = (one: Identified, to: Successor, floor: Floor, note: HandoverNote): string =>
  isTendermint(one) ? formatStateFor(to, floor, note) : formatOwnState(one, floor, note);

export function checkSuccessor(one: Identified, to: Successor): void {
  if (to === "pawl" || isTendermint(one)) return;
  throw new UsageError(
    `--to ${to} is for Tendermint, and the protocol of ${one.validator.name} is ${one.validator.protocol}`,
    'Nothing was changed. Only another Pawl can read its state: give "--to pawl".',
  );
}
