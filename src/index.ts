export type { BlockId, Proposal, Timestamp, Vote } from "./protocols/tendermint/messages.js";
export { type Dialect, PRECOMMIT, PREVOTE } from "./protocols/tendermint/rules.js";
export { proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "./protocols/tendermint/sign-bytes.js";
export type { RefusalCode } from "./signer/outcome.js";
export { type ClientOptions, PawlClient, RefusedError, type SignedMessage } from "./transport/grpc/client.js";
