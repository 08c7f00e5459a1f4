// What Pawl asks of a token. It runs in the token's process, and each public method is a call on the channel.
import { messageOf } from "../../common/errors.js";
import { codeNameOf, type Handle } from "./binding.js";
import { CKO_PRIVATE_KEY, CKO_PUBLIC_KEY, type Cryptoki } from "./cryptoki.js";
import { dialectFor, missingCurveHint } from "./dialect.js";
import { curveFor, curveOf, type TokenAlgorithm, unwrapPoint } from "./encodings.js";
import type { HexKey, KeyAddress, ListedKey, LoginState } from "./frames.js";
import { attributesOf, describeKey, TokenFault } from "./frames.js";
import { NewKey } from "./new-key.js";
import { loadScheme, type Signing } from "./schemes.js";

/** No node would take this for a vote or a proposal: its first byte is not its length. */
const TEST_MESSAGE = Buffer.from("pawl: does this key sign?");
const BAD_SIGNATURE = "its signature does not verify";
/** The faults of a key that will never sign, as opposed to those of a token that is unwell. */
const UNFIT = /^CKR_(KEY_(?!HANDLE)|MECHANISM_|FUNCTION_NOT_SUPPORTED|FUNCTION_REJECTED|USER_NOT_LOGGED_IN)/;

type Sign = (bytes: Uint8Array) => Uint8Array;
type NewAddress = KeyAddress & { readonly algorithm: TokenAlgorithm };

export class Session {
  private selected: { readonly message: Sign; readonly digest?: Sign } | undefined;

  constructor(private readonly token: Cryptoki) {}

  loginState(): LoginState {
    return this.token.loginState();
  }

  login(pin: string): void {
    this.token.login(pin);
  }

  /** Works before login, on tokens that show their public keys. */
  async visibleKey(address: KeyAddress): Promise<HexKey | undefined> {
    try {
      const object = this.onlyPublicKey(address);
      return object && (await this.decode(object, address.algorithm));
    } catch (error) {
      if (codeNameOf(error) === "CKR_USER_NOT_LOGGED_IN") return undefined;
      throw error;
    }
  }

  async list(): Promise<ListedKey[]> {
    const keys: ListedKey[] = [];
    for (const object of this.token.find({ class: CKO_PRIVATE_KEY })) {
      const extractable = this.token.read(object, "extractable")[0] === 1;
      keys.push({ ...this.namesOf(object), publicKey: await this.publicKeyOf(object, undefined), extractable });
    }
    return keys.sort((a, b) => a.label.localeCompare(b.label) || a.id.localeCompare(b.id));
  }

  /** Picks the key that `sign` uses, and proves that it signs. */
  async select(address: KeyAddress): Promise<HexKey> {
    const named = describeKey(address);
    const [object, another] = this.token.find({ class: CKO_PRIVATE_KEY, ...attributesOf(address) });
    if (!object || another) {
      const fault = `it holds ${object ? "several private keys" : "no private key"} ${named}`;
      throw new TokenFault("setup", fault, '"pawl keys list" shows what it holds. Label and ID must pick one key.');
    }
    const key = await this.publicKeyOf(object, address.algorithm);
    if (!key) {
      const fault = `the key ${named} is not an Ed25519 or secp256k1 key, or its public key is missing`;
      const hint = "The public key's object must share the label or the ID of the private key.";
      throw new TokenFault("setup", fault, hint);
    }
    const [curve, offered] = [curveFor(key.algorithm), this.token.mechanisms()];
    const mechanism = dialectFor(curve, offered).sign;
    const publicKey = Buffer.from(key.hex, "hex");
    const checked =
      ({ input, finish }: Signing): Sign =>
      (bytes) => {
        const signature = finish(publicKey, bytes, this.token.sign(mechanism, object, input(bytes)));
        if (!signature) throw new Error(BAD_SIGNATURE);
        return signature;
      };
    const { message, digest } = await loadScheme(key.algorithm);
    this.selected = { message: checked(message), digest: digest && checked(digest) };
    try {
      this.selected.message(TEST_MESSAGE);
    } catch (error) {
      const cause = messageOf(error);
      const kind = cause === BAD_SIGNATURE || UNFIT.test(codeNameOf(error)) ? "setup" : "device";
      const hint =
        missingCurveHint(curve, offered) ??
        "Check that the key may sign (CKA_SIGN) with no PIN at each use, and that the public key is its own.";
      throw new TokenFault(kind, `the key ${named} failed a test signature: ${cause}`, hint);
    }
    return key;
  }

  sign(what: "message" | "digest", bytes: Uint8Array): Uint8Array {
    const sign = this.selected?.[what];
    if (!this.selected || !sign) throw new Error(`no key that signs a ${what} is selected`);
    try {
      return sign(bytes);
    } catch (error) {
      // Vendors differ on the error for a message that is too long. If the key still signs, the token is well.
      this.selected.message(TEST_MESSAGE);
      throw new TokenFault("message", `it did not sign a ${what} of ${bytes.length} bytes: ${messageOf(error)}`);
    }
  }

  generate(address: NewAddress, extractable: boolean): Promise<HexKey> {
    return this.add(address, extractable, (key) => key.generate());
  }

  async import(address: NewAddress, extractable: boolean, publicHex: string, secretHex: string): Promise<HexKey> {
    const point = (await loadScheme(address.algorithm)).toPoint(Buffer.from(publicHex, "hex"));
    return this.add(address, extractable, (key) => key.import(Buffer.from(secretHex, "hex"), point), publicHex);
  }

  /** Leaves a key pair that signs and cannot be read out, or nothing. */
  private async add(
    address: NewAddress,
    extractable: boolean,
    make: (key: NewKey) => void,
    expectedHex?: string,
  ): Promise<HexKey> {
    const key = new NewKey(this.token, address, curveFor(address.algorithm), extractable);
    try {
      make(key);
      key.checkExtractable();
      const made = await this.select(address);
      if (made.hex === (expectedHex ?? made.hex)) return made;
      throw new TokenFault("setup", "it derived another public key from the secret", "Use the vendor's tool.");
    } catch (error) {
      throw key.undo(error);
    }
  }

  private namesOf(object: Handle): { label: string; id: string } {
    return { label: this.token.read(object, "label").toString(), id: this.token.read(object, "id").toString("hex") };
  }

  private onlyPublicKey(address: KeyAddress): Handle | undefined {
    if (!address.label && !address.id) return undefined;
    const [object, another] = this.token.find({ class: CKO_PUBLIC_KEY, ...attributesOf(address) });
    return another ? undefined : object;
  }

  private publicKeyOf(privateKey: Handle, wanted: TokenAlgorithm | undefined): Promise<HexKey | undefined> {
    const { label, id } = this.namesOf(privateKey);
    const object = this.onlyPublicKey({ label, id }) ?? this.onlyPublicKey({ label }) ?? this.onlyPublicKey({ id });
    return this.decode(object ?? privateKey, wanted);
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
