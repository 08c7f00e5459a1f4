/** Extensions reach 1 MiB. Sei's proposals and Celestia's compact blocks grow with the block, to a few MiB. */
export const MAX_REQUEST_BYTES = 16 << 20;
/** What nodes allow for their side of a handshake. */
export const HANDSHAKE_TIMEOUT_MS = 5_000;
