/** Extensions reach 1 MiB. Sei's proposals and Celestia's compact blocks grow with the block, to a few MiB. */
export const MAX_REQUEST_BYTES = 16 << 20;
/** On a gRPC call that stays open. It is small, since an idle call holds this much of its client's allowance. */
export const MAX_STREAMED_BYTES = 4 << 10;
/** Of a JSON-RPC request. It has room for geth's largest transaction, even if it is all access list. */
export const MAX_LINE_BYTES = 512 << 10;
/** What nodes allow for their side of a handshake. */
export const HANDSHAKE_TIMEOUT_MS = 5_000;
