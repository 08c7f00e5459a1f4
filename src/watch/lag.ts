/** A healthy RPC is a block or two below the height that is being decided. One further behind than this is stuck. */
export const MAX_LAG = 10n;

/** `next` is the height after the RPC's tip. */
export const isFarBehind = (next: bigint, height: bigint): boolean => height > next + MAX_LAG;
