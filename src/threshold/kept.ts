// The latest signatures that this cosigner coordinated, so that a repeat gets the same signature and timestamp.
// They are saved only at a clean stop. Losing them is safe: the value is then signed again, which no chain punishes.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { readJson, replaceFile } from "../common/files.js";
import { toBase64 } from "../common/text.js";
import type { Claim } from "../guard/guard.js";
import { ed25519 } from "../keys/algorithms/ed25519.js";
import { bytesOf, fieldsOf } from "../keys/fields.js";
import { tendermint } from "../protocols/tendermint/protocol.js";

/** The ledger repeats up to 100 heights back, and a height takes up to three signatures a round. */
const KEPT = 300;

export interface Kept {
  readonly bytes: Uint8Array;
  readonly signature: Uint8Array;
}

const keyOf = ({ position, value }: Claim): string => `${position.join("/")} ${value}`;

export class KeptSignatures {
  readonly #path: string;
  /** The oldest first. */
  readonly #signatures = new Map<string, Kept>();

  constructor(home: string, id: string) {
    this.#path = join(home, "kept", encodeURIComponent(id));
  }

  find(claim: Claim): Kept | undefined {
    return this.#signatures.get(keyOf(claim));
  }

  add(claim: Claim, kept: Kept): void {
    this.#signatures.set(keyOf(claim), kept);
    if (this.#signatures.size > KEPT) this.#signatures.delete(this.#signatures.keys().next().value as string);
  }

  /** The file is not trusted: each signature is verified, and filed under the claim that its own bytes make. */
  load(groupKey: Uint8Array, chainId: string): void {
    if (!existsSync(this.#path)) return;
    const { signatures } = fieldsOf(readJson(this.#path, "file of kept signatures"));
    for (const item of Array.isArray(signatures) ? signatures.slice(-KEPT) : []) {
      const [bytes, signature] = [bytesOf(fieldsOf(item).sign_bytes), bytesOf(fieldsOf(item).signature)];
      if (!bytes || !signature || !ed25519.verify(groupKey, bytes, signature)) continue;
      const reading = tendermint.read?.(bytes);
      if (reading?.chainId === chainId) this.add(reading.claim, { bytes, signature });
    }
  }

  save(): void {
    if (this.#signatures.size === 0) return;
    const signatures = [...this.#signatures.values()].map(({ bytes, signature }) => ({
      sign_bytes: toBase64(bytes),
      signature: toBase64(signature),
    }));
    replaceFile(this.#path, `${JSON.stringify({ signatures })}\n`);
  }
}
