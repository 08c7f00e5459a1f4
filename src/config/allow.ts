/** What an Ethereum validator may be allowed to sign. */
export const KINDS = ["seal", "transaction", "message"] as const;
export type Kind = (typeof KINDS)[number];
