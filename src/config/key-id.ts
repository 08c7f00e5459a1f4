// A key's CKA_ID, as an operator writes it.

export const KEY_ID_HINT = 'whole bytes in hex, in quotes in pawl.toml: object 10 of a YubiHSM is "000a"';

/** Takes the spellings that vendors' tools print: 0x000A, 00:0a, 000a. */
export function parseKeyId(value: unknown): string | undefined {
  const hex = typeof value === "string" ? value.replace(/^0x/i, "").replaceAll(":", "").toLowerCase() : "";
  return /^([0-9a-f]{2})+$/.test(hex) ? hex : undefined;
}
