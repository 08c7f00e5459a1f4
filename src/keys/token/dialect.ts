// The numbers and templates with which a token knows a curve. Vendors differ, each within the standard or near it.
import type { Attributes } from "./cryptoki.js";
import type { Curve } from "./encodings.js";

export interface Dialect {
  readonly keyType: number;
  readonly generate: number;
  readonly sign: number;
}

/** The first of each is from PKCS#11 3.0. pkcs11js has no names for the Edwards ones. */
const DIALECTS: Record<Curve, readonly [Dialect, ...Dialect[]]> = {
  ed25519: [
    { keyType: 0x40, generate: 0x1055, sign: 0x1057 }, // CKK_EC_EDWARDS, CKM_EC_EDWARDS_KEY_PAIR_GEN, CKM_EDDSA
    { keyType: 0x80000012, generate: 0x80000c01, sign: 0x80000c03 }, // The same in Thales Luna's older clients
  ],
  secp256k1: [{ keyType: 0x03, generate: 0x1040, sign: 0x1041 }], // CKK_EC, CKM_EC_KEY_PAIR_GEN, CKM_ECDSA
};

/** A module may sign with a mechanism that it does not list, so the standard's numbers are always worth a try. */
export const dialectFor = (curve: Curve, offered: readonly number[]): Dialect =>
  DIALECTS[curve].find(({ sign }) => offered.includes(sign)) ?? DIALECTS[curve][0];

/** For a key that failed: whether the token says that it cannot do this at all. */
export const missingCurveHint = (curve: Curve, offered: readonly number[]): string | undefined =>
  offered.length === 0 || offered.includes(dialectFor(curve, offered).sign)
    ? undefined
    : `The token offers no mechanism that signs with ${curve}. Check its firmware, its module's release and FIPS mode.`;

/** A private key is told that it does nothing but sign. A YubiHSM refuses the words, even when they say no. */
export const PRIVATE_FORMS: readonly Attributes[] = [{ decrypt: false, unwrap: false, derive: false }, {}];

/** A public key that all can see spares the PIN in most verbs, and nShield insists on it. CloudHSM forbids it. */
export const PUBLIC_FORMS: readonly Attributes[] = [{ private: false }, { private: true }];
