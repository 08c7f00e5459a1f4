// Tokens spell curves and public keys in several ways.
export const TOKEN_ALGORITHMS = ["ed25519", "secp256k1", "secp256k1eth"] as const;
export type TokenAlgorithm = (typeof TOKEN_ALGORITHMS)[number];
export type Curve = "ed25519" | "secp256k1";

export const curveFor = (algorithm: TokenAlgorithm): Curve => (algorithm === "ed25519" ? algorithm : "secp256k1");

const ED25519_OID = "06032b6570"; // 1.3.101.112
const OLD_ED25519_OID = "06092b06010401da470f01"; // 1.3.6.1.4.1.11591.15.1, from before RFC 8410
const SECP256K1_OID = "06052b8104000a"; // 1.3.132.0.10

/** CKA_EC_PARAMS as DER, in the order of trying. A NetHSM takes only the first, and a YubiHSM only the name. */
export const CURVE_PARAMS: Record<Curve, readonly string[]> = {
  ed25519: [ED25519_OID, `130c${Buffer.from("edwards25519").toString("hex")}`, OLD_ED25519_OID],
  secp256k1: [SECP256K1_OID],
};

const CURVES = new Map<string, Curve>([
  [ED25519_OID, "ed25519"],
  [OLD_ED25519_OID, "ed25519"],
  ["edwards25519", "ed25519"],
  ["ed25519", "ed25519"],
  [SECP256K1_OID, "secp256k1"],
  ["secp256k1", "secp256k1"],
]);

/** CKA_EC_PARAMS is an object identifier, or a name in a PrintableString. */
export function curveOf(params: Buffer): Curve | undefined {
  const named = params[0] === 0x13 && params[1] === params.length - 2;
  return CURVES.get(named ? params.toString("latin1", 2).toLowerCase() : params.toString("hex"));
}

/** CKA_EC_POINT is raw, or in an OCTET STRING or a BIT STRING. A raw key can look like DER, so the length decides. */
export function unwrapPoint(curve: Curve, value: Buffer): Buffer | undefined {
  for (const size of curve === "ed25519" ? [32] : [33, 65]) {
    const wrapper = value.subarray(0, -size);
    const known = [[], [0x04, size], [0x03, size + 1, 0]].some((bytes) => wrapper.equals(Buffer.from(bytes)));
    if (value.length >= size && known) return value.subarray(-size);
  }
  return undefined;
}
