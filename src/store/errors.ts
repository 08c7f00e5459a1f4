import { SetupError } from "../common/errors.js";

const SAFE_WAY_BACK =
  'run "pawl state import FILE" with the state of the signer that last used the key, ' +
  'or "pawl state init --height H" with H above the chain\'s height ("pawl state init --from-chain" asks the RPC). ' +
  'Plain "pawl state init" is for a key that has never signed on the chain. ' +
  "If the validator was handed over to a signer that still has it, take it out of the config instead. " +
  'On a cosigner, run "pawl rejoin" and none of those. See docs/recovery.md.';

/** Signing is unsafe until an operator has acted. */
export class StateError extends SetupError {}

export const missingState = (what: string): StateError =>
  new StateError(
    what,
    "Signing without it could double-sign. First check chain_id and [store] in the config for a typo. " +
      `If they are right, do not restore a backup. Instead, ${SAFE_WAY_BACK}`,
  );

export const damagedState = (what: string): StateError =>
  new StateError(
    what,
    "Signing with it could double-sign. Do not restore a backup. Move it aside (for SQLite, with its -wal and -shm " +
      `files; for etcd, set a new store.prefix), then ${SAFE_WAY_BACK}`,
  );
