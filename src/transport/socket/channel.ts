// What the two encrypted transports share.
import sodium from "sodium-native";
import type { ByteQueue } from "./byte-queue.js";

export const TAG_BYTES = 16;

/** Pawl's name on the network. It is not a validator key. */
export interface Identity {
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

/** A connection during its handshake. */
export interface Wire {
  write(bytes: Uint8Array): void;
  /** Waits until `parse` finds what it needs in the bytes received. */
  read<T>(parse: (received: ByteQueue) => T | undefined): Promise<T>;
}

/** A connection after its handshake: a byte stream in each direction. */
export interface Channel {
  seal(plain: Uint8Array): Uint8Array;
  /** Decrypts each whole frame in `received`, and returns the stream so far. */
  open(received: ByteQueue): ByteQueue;
}

export const UNENCRYPTED: Channel = { seal: (plain) => plain, open: (received) => received };

/** ChaCha20-Poly1305 in one direction, with a nonce that counts messages. */
export class Cipher {
  readonly #nonce = Buffer.alloc(12);
  readonly #counter = this.#nonce.subarray(4);

  constructor(private readonly key: Buffer) {}

  encrypt(plain: Buffer, associated: Buffer | null = null): Buffer {
    const sealed = Buffer.allocUnsafe(plain.length + TAG_BYTES);
    sodium.crypto_aead_chacha20poly1305_ietf_encrypt(sealed, plain, associated, null, this.#nonce, this.key);
    sodium.sodium_increment(this.#counter);
    return sealed;
  }

  decrypt(sealed: Buffer, associated: Buffer | null = null): Buffer {
    try {
      const plain = Buffer.allocUnsafe(sealed.length - TAG_BYTES);
      sodium.crypto_aead_chacha20poly1305_ietf_decrypt(plain, null, sealed, associated, this.#nonce, this.key);
      sodium.sodium_increment(this.#counter);
      return plain;
    } catch {
      throw new Error("the peer sent a frame that does not decrypt");
    }
  }
}

/** An X25519 key for one connection. */
export class Ephemeral {
  readonly publicKey = Buffer.alloc(32);
  readonly #secret = Buffer.alloc(32);

  constructor() {
    sodium.crypto_box_keypair(this.publicKey, this.#secret);
  }

  agree(theirs: Buffer): Buffer {
    const shared = Buffer.alloc(32);
    try {
      // libsodium refuses a point of low order, which would make the secret all zeros.
      sodium.crypto_scalarmult(shared, this.#secret, theirs);
    } catch {
      throw new Error("the peer sent an unusable X25519 key");
    }
    return shared;
  }
}

export const verifyEd25519 = (publicKey: Uint8Array, message: Buffer, signature: Uint8Array): boolean =>
  publicKey.length === 32 &&
  signature.length === 64 &&
  sodium.crypto_sign_verify_detached(Buffer.from(signature), message, Buffer.from(publicKey));

/** For tcp://, where a node accepts any identity. */
export function throwawayIdentity(): Identity {
  const [publicKey, secret] = [Buffer.alloc(32), Buffer.alloc(64)];
  sodium.crypto_sign_keypair(publicKey, secret);
  const sign = (message: Uint8Array): Uint8Array => {
    const signature = Buffer.alloc(64);
    sodium.crypto_sign_detached(signature, Buffer.from(message), secret);
    return signature;
  };
  return { publicKey, sign };
}
