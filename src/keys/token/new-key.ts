// Puts a key pair on a token, trying each lawful form of the templates. It runs in the token's process.
import { messageOf } from "../../common/errors.js";
import { FailedCall, type Handle } from "./binding.js";
import { type Attributes, CKO_PRIVATE_KEY, CKO_PUBLIC_KEY, type Cryptoki } from "./cryptoki.js";
import { dialectFor, missingCurveHint, PRIVATE_FORMS, PUBLIC_FORMS } from "./dialect.js";
import { CURVE_PARAMS, type Curve } from "./encodings.js";
import { attributesOf, describeKey, type KeyAddress, TokenFault } from "./frames.js";

export class NewKey {
  /** What this object has put on the token, the private key first. */
  private readonly made: Handle[] = [];
  private readonly offered: readonly number[];
  private readonly publicKey: Attributes;
  private readonly privateKey: Attributes;

  constructor(
    private readonly token: Cryptoki,
    private readonly address: KeyAddress,
    private readonly curve: Curve,
    private readonly extractable: boolean,
  ) {
    this.refuseIfTaken();
    this.offered = token.mechanisms();
    // No ID is made up. A NetHSM would name the key by it and drop the label, and a YubiHSM picks its own.
    const shared = { token: true, ...attributesOf(address), keyType: dialectFor(curve, this.offered).keyType };
    this.publicKey = { ...shared, class: CKO_PUBLIC_KEY, verify: true };
    this.privateKey = { ...shared, class: CKO_PRIVATE_KEY, private: true, sensitive: true, sign: true, extractable };
  }

  generate(): void {
    const mechanism = dialectFor(this.curve, this.offered).generate;
    const pairs = this.forms(this.publicKey, PUBLIC_FORMS).flatMap((publicKey) =>
      PRIVATE_FORMS.map((form) => [publicKey, { ...this.privateKey, ...form }] as const),
    );
    const { privateKey, publicKey } = this.firstAccepted(pairs, (pair) => this.token.generate(mechanism, ...pair));
    this.made.push(privateKey, publicKey);
  }

  /** `secret` is the Ed25519 seed or the secp256k1 scalar. */
  import(secret: Buffer, point: Uint8Array): void {
    const create = (forms: Attributes[]): Handle => this.firstAccepted(forms, (form) => this.token.create(form));
    this.made.push(create(this.forms({ ...this.privateKey, value: secret }, PRIVATE_FORMS)));
    // Some tokens derive the public key's object themselves.
    if (this.token.find({ class: CKO_PUBLIC_KEY, ...attributesOf(this.address) }).length > 0) return;
    const ecPoint = Buffer.from([0x04, point.length, ...point]);
    this.made.push(create(this.forms({ ...this.publicKey, ecPoint }, PUBLIC_FORMS)));
  }

  /** The operator is told whether the key can be backed up, and that cannot be changed later. */
  checkExtractable(): void {
    const [flag] = this.made[0] ? this.token.read(this.made[0], "extractable") : [];
    if (flag === undefined || (flag !== 0) === this.extractable) return;
    const [fault, hint] = this.extractable
      ? ["it lets no key be extracted", "Leave --extractable out, and back the key up in the vendor's own way."]
      : ["it makes every key extractable", "If that will do, add --extractable."];
    throw new TokenFault("setup", fault, hint);
  }

  /** Removes what was made, and gives the error to report. */
  undo(cause: unknown): unknown {
    try {
      // On some tokens the public key vanishes with the private one.
      for (const object of this.made)
        if (this.objects().some((found) => found.equals(object))) this.token.destroy(object);
      return cause;
    } catch (error) {
      const hint = `Remove the key ${describeKey(this.address)} with the vendor's tool. Pawl could not: ${messageOf(error)}`;
      return new TokenFault("device", messageOf(cause), hint);
    }
  }

  private objects(): Handle[] {
    return this.token.find(attributesOf(this.address));
  }

  private refuseIfTaken(): void {
    const { label, id } = this.address;
    for (const name of [...(label ? [{ label }] : []), ...(id ? [{ id }] : [])]) {
      const holds = (kind: number): boolean => this.token.find({ class: kind, ...attributesOf(name) }).length > 0;
      if (!holds(CKO_PRIVATE_KEY) && !holds(CKO_PUBLIC_KEY)) continue;
      const hint = `Pawl never overwrites a key. Choose another ${"id" in name ? "ID" : "label"}.`;
      throw new TokenFault("taken", `it already holds a key ${describeKey(name)}`, hint);
    }
  }

  private forms(base: Attributes, variants: readonly Attributes[]): Attributes[] {
    return CURVE_PARAMS[this.curve].flatMap((ecParams) =>
      variants.map((variant) => ({ ...base, ...variant, ecParams: Buffer.from(ecParams, "hex") })),
    );
  }

  /** Vendors give no common code for a template that they dislike, so any code leads to the next form. */
  private firstAccepted<Form, Made>(forms: readonly Form[], make: (form: Form) => Made): Made {
    const before = this.objects().length;
    const refusals = new Set<string>();
    for (const form of forms) {
      try {
        return make(form);
      } catch (error) {
        if (!(error instanceof FailedCall)) throw error;
        refusals.add(error.message);
        if (this.objects().length === before) continue;
        // As when the device's reply was lost. Another try would make a second key of the same name.
        const hint = 'Look at it with "pawl keys list", and use it or remove it with the vendor\'s tool.';
        throw new TokenFault("device", `it made a key ${describeKey(this.address)}, yet gave ${error.message}`, hint);
      }
    }
    const hint =
      missingCurveHint(this.curve, this.offered) ??
      "Check that this login may add such a key, or make it with the vendor's tool.";
    throw new TokenFault("device", `it refused the key in every form: ${[...refusals].join("; ")}`, hint);
  }
}
