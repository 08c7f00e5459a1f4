// What Pawl asks of a token. It runs in the token's process, and each public method is a call on the channel.
import { randomBytes } from "node:crypto";
import { messageOf } from "../../common/errors.js";
import { type Attributes, CKO_PRIVATE_KEY, CKO_PUBLIC_KEY, type Cryptoki, type Handle } from "./cryptoki.js";
import { CURVE_OIDS, curveFor, curveOf, type TokenAlgorithm, unwrapPoint } from "./encodings.js";
import { type HexKey, type KeyAddress, type ListedKey, TokenFault } from "./frames.js";
import { loadScheme, MECHANISMS } from "./schemes.js";

/** No node would take this for a vote or a proposal: its first byte is not its length. */
const TEST_MESSAGE = Buffer.from("pawl: does this key sign?");
const BAD_SIGNATURE = "its signature does not verify";
/** The faults of a key that will never sign, as opposed to those of a token that is unwell. */
const UNFIT = /^CKR_(KEY_(?!HANDLE)|MECHANISM_|FUNCTION_NOT_SUPPORTED|FUNCTION_REJECTED|USER_NOT_LOGGED_IN)/;

export class Session {
  private signChecked: ((message: Uint8Array) => Uint8Array) | undefined;

  constructor(private readonly token: Cryptoki) {}

  login(pin: string): void {
    this.token.login(pin);
  }

  /** Works before login, on tokens that show their public keys. */
  async visibleKey({ label, algorithm }: KeyAddress): Promise<HexKey | undefined> {
    const [object, another] = this.token.find({ class: CKO_PUBLIC_KEY, label });
    return object && !another ? this.decode(object, algorithm) : undefined;
  }

  async list(): Promise<ListedKey[]> {
    const keys: ListedKey[] = [];
    for (const object of this.token.find({ class: CKO_PRIVATE_KEY })) {
      const label = this.token.read(object, "label").toString();
      const extractable = this.token.read(object, "extractable")[0] === 1;
      keys.push({ label, publicKey: await this.publicKeyOf(object, { label }), extractable });
    }
    return keys.sort((a, b) => a.label.localeCompare(b.label));
  }

  /** Picks the key that `sign` uses, and proves that it signs. */
  async select(address: KeyAddress): Promise<HexKey> {
    const { label } = address;
    const [object, another] = this.token.find({ class: CKO_PRIVATE_KEY, label });
    if (!object || another) {
      const fault = `it holds ${object ? "several private keys" : "no private key"} labelled "${label}"`;
      throw new TokenFault(
        "setup",
        fault,
        '"pawl keys list" shows what it holds. Exactly one key must have the label.',
      );
    }
    const key = await this.publicKeyOf(object, address);
    if (!key) {
      const fault = `"${label}" is not an Ed25519 or secp256k1 key, or its public key is missing`;
      throw new TokenFault(
        "setup",
        fault,
        "The public key's object must share the label or the ID of the private key.",
      );
    }
    const { input, finish } = await loadScheme(key.algorithm);
    const mechanism = MECHANISMS[curveFor(key.algorithm)].sign;
    const publicKey = Buffer.from(key.hex, "hex");
    this.signChecked = (message) => {
      const signature = finish(publicKey, message, this.token.sign(mechanism, object, input(message)));
      if (!signature) throw new Error(BAD_SIGNATURE);
      return signature;
    };
    try {
      this.signChecked(TEST_MESSAGE);
    } catch (error) {
      const cause = messageOf(error);
      const kind = cause === BAD_SIGNATURE || UNFIT.test(cause) ? "setup" : "device";
      const hint =
        "Check that the key may sign (CKA_SIGN) with no PIN at each use, and that the public key is its own.";
      throw new TokenFault(kind, `the key "${label}" failed a test signature: ${cause}`, hint);
    }
    return key;
  }

  sign(message: Uint8Array): Uint8Array {
    if (!this.signChecked) throw new Error("no key is selected");
    try {
      return this.signChecked(message);
    } catch (error) {
      // Vendors differ on the error for a message that is too long. If the key still signs, the token is well.
      this.signChecked(TEST_MESSAGE);
      throw new TokenFault("message", `it did not sign a message of ${message.length} bytes: ${messageOf(error)}`);
    }
  }

  generate(label: string, algorithm: TokenAlgorithm): Promise<HexKey> {
    return this.add(label, algorithm, (publicKey, privateKey, ecParams) => {
      this.token.generate(MECHANISMS[curveFor(algorithm)].generate, { ...publicKey, ecParams }, privateKey);
    });
  }

  /** `secretHex` is the Ed25519 seed or the secp256k1 scalar. */
  async import(label: string, { algorithm, hex }: HexKey, secretHex: string): Promise<HexKey> {
    const point = (await loadScheme(algorithm)).toPoint(Buffer.from(hex, "hex"));
    return this.add(label, algorithm, (publicKey, privateKey, ecParams) => {
      this.token.create({ ...privateKey, ecParams, value: Buffer.from(secretHex, "hex") });
      // Some tokens derive the public key's object themselves.
      if (this.token.find({ class: CKO_PUBLIC_KEY, label }).length > 0) return;
      this.token.create({ ...publicKey, ecParams, ecPoint: Buffer.from([0x04, point.length, ...point]) });
    });
  }

  /** Leaves a key pair that signs and cannot be read out, or nothing. */
  private async add(
    label: string,
    algorithm: TokenAlgorithm,
    make: (publicKey: Attributes, privateKey: Attributes, ecParams: Buffer) => void,
  ): Promise<HexKey> {
    const labelled = (kind: number): boolean => this.token.find({ class: kind, label }).length > 0;
    if (labelled(CKO_PRIVATE_KEY) || labelled(CKO_PUBLIC_KEY)) {
      const hint = "Pawl never overwrites a key. Choose another label.";
      throw new TokenFault("device", `it already holds a key labelled "${label}"`, hint);
    }
    const curve = curveFor(algorithm);
    const id = randomBytes(8);
    const shared = { token: true, label, id, keyType: MECHANISMS[curve].keyType };
    const onlySigns = { sign: true, decrypt: false, unwrap: false, derive: false };
    try {
      make(
        { ...shared, class: CKO_PUBLIC_KEY, private: false, verify: true },
        { ...shared, class: CKO_PRIVATE_KEY, private: true, sensitive: true, extractable: false, ...onlySigns },
        Buffer.from(CURVE_OIDS[curve], "hex"),
      );
      return await this.select({ label, algorithm });
    } catch (error) {
      for (const object of this.token.find({ label, id })) this.token.destroy(object);
      throw error;
    }
  }

  private async publicKeyOf(privateKey: Handle, address: KeyAddress): Promise<HexKey | undefined> {
    const byLabel = await this.visibleKey(address);
    if (byLabel) return byLabel;
    const id = this.token.read(privateKey, "id");
    const [byId] = id.length > 0 ? this.token.find({ class: CKO_PUBLIC_KEY, id }) : [];
    return this.decode(byId ?? privateKey, address.algorithm);
  }

  private async decode(object: Handle, wanted: TokenAlgorithm | undefined): Promise<HexKey | undefined> {
    const curve = curveOf(this.token.read(object, "ecParams"));
    const point = curve && unwrapPoint(curve, this.token.read(object, "ecPoint"));
    if (!curve || !point) return undefined;
    const algorithm = wanted ?? curve;
    if (curveFor(algorithm) !== curve) {
      throw new TokenFault("setup", `the key is ${curve}, not ${algorithm}`, "Check label and algorithm.");
    }
    return { algorithm, hex: Buffer.from((await loadScheme(algorithm)).fromPoint(point)).toString("hex") };
  }
}
