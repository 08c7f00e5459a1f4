export type { BlockId, Proposal, Timestamp, Vote } from "./consensus/messages.js";
export { type Dialect, PRECOMMIT, PREVOTE } from "./consensus/rules.js";
export { proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "./consensus/sign-bytes.js";
export type { RefusalCode } from "./signer/outcome.js";
export { type ClientOptions, PawlClient, RefusedError, type SignedMessage } from "./transport/grpc/client.js";
