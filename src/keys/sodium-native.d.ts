// The published types lack the IETF ChaCha20-Poly1305 calls.
import "sodium-native";

declare module "sodium-native" {
  export const crypto_aead_chacha20poly1305_ietf_encrypt: typeof crypto_aead_xchacha20poly1305_ietf_encrypt;
  export const crypto_aead_chacha20poly1305_ietf_decrypt: typeof crypto_aead_xchacha20poly1305_ietf_decrypt;
}
