// One session with one token, in PKCS#11's own terms. It runs in the token's process.
import { messageOf } from "../../common/errors.js";
import { type Binding, codeNameOf, type Handle, type Template } from "./binding.js";
import { type LoginState, type TokenAddress, TokenFault, type TokenInfo } from "./frames.js";

/** One that is undefined is left out. */
export type Attributes = Partial<Record<keyof typeof CKA, number | boolean | string | Uint8Array>>;

const CKA = {
  class: 0x000,
  token: 0x001,
  private: 0x002,
  label: 0x003,
  value: 0x011,
  keyType: 0x100,
  id: 0x102,
  sensitive: 0x103,
  decrypt: 0x105,
  unwrap: 0x107,
  sign: 0x108,
  verify: 0x10a,
  derive: 0x10c,
  extractable: 0x162,
  ecParams: 0x180,
  ecPoint: 0x181,
};
export const CKO_PUBLIC_KEY = 2;
export const CKO_PRIVATE_KEY = 3;
const CKF_RW_SESSION = 2;
const CKF_SERIAL_SESSION = 4;
const CKF_PROTECTED_AUTHENTICATION_PATH = 0x100;
const CKF_USER_PIN_COUNT_LOW = 0x10000;
const CKF_USER_PIN_FINAL_TRY = 0x20000;
const CKF_USER_PIN_LOCKED = 0x40000;
const WRONG_PIN_FLAGS = CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED;
const CKU_USER = 1;

const YUBIHSM_PIN = "A YubiHSM's PIN is the authentication key's ID in four hex digits, then its password";
/** The codes, beside CKR_PIN_*, with which vendors refuse a PIN. */
const REFUSALS = new Map([
  ["CKR_ARGUMENTS_BAD", `Correct the PIN, whose length is wrong. ${YUBIHSM_PIN} of 8 to 64 characters.`],
  ["CKR_OBJECT_HANDLE_INVALID", `Correct the PIN, which names no login key. ${YUBIHSM_PIN}.`],
  ["CKR_USER_TYPE_INVALID", "Correct the PIN. On a NetHSM it is the password of the operator in p11nethsm.conf."],
]);

const template = (attributes: Attributes): Template =>
  Object.entries(attributes)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({ type: CKA[name as keyof typeof CKA], value }));

export class Cryptoki {
  readonly info: TokenInfo;
  private readonly slot: Handle;
  private readonly session: Handle;
  private readonly output = Buffer.alloc(256);

  constructor(
    private readonly api: Binding,
    address: TokenAddress,
    writable: boolean,
  ) {
    const { slot, ...info } = findToken(api, address);
    this.info = info;
    this.slot = slot;
    this.session = api.C_OpenSession(slot, CKF_SERIAL_SESSION | (writable ? CKF_RW_SESSION : 0));
  }

  close(): void {
    this.api.C_CloseSession(this.session);
  }

  mechanisms(): number[] {
    try {
      return this.api.C_GetMechanismList(this.slot);
    } catch (error) {
      if (codeNameOf(error) === "CKR_FUNCTION_NOT_SUPPORTED") return [];
      throw error;
    }
  }

  loginState(): LoginState {
    const flags = this.flags();
    return {
      pinPad: (flags & CKF_PROTECTED_AUTHENTICATION_PATH) !== 0,
      finalTry: (flags & CKF_USER_PIN_FINAL_TRY) !== 0,
      locked: (flags & CKF_USER_PIN_LOCKED) !== 0,
    };
  }

  /** An empty PIN asks for the PIN pad. PKCS#11 has a null pointer for that, which pkcs11js cannot pass. */
  login(pin: string): void {
    const before = this.flags();
    try {
      this.api.C_Login(this.session, CKU_USER, pin);
    } catch (error) {
      const code = codeNameOf(error);
      if (code === "CKR_USER_ALREADY_LOGGED_IN") return;
      if (code.startsWith("CKR_PIN_") || REFUSALS.has(code) || this.countedWrongPin(before)) {
        throw new TokenFault("pin", messageOf(error), REFUSALS.get(code));
      }
      const hint = code === "CKR_SESSION_COUNT" ? "All its sessions are taken. Close its other clients." : undefined;
      throw new TokenFault("device", `the login failed: ${messageOf(error)}`, hint);
    }
  }

  find(attributes: Attributes): Handle[] {
    this.api.C_FindObjectsInit(this.session, template(attributes));
    const found: Handle[] = [];
    try {
      let batch: Handle[];
      do {
        batch = this.api.C_FindObjects(this.session, 64);
        found.push(...batch);
      } while (batch.length > 0);
    } finally {
      this.api.C_FindObjectsFinal(this.session);
    }
    return found;
  }

  /** Empty if the object has no such attribute. */
  read(object: Handle, name: keyof typeof CKA): Buffer {
    try {
      return this.api.C_GetAttributeValue(this.session, object, [{ type: CKA[name] }])[0]?.value ?? Buffer.alloc(0);
    } catch (error) {
      if (codeNameOf(error).startsWith("CKR_ATTRIBUTE_")) return Buffer.alloc(0);
      throw error;
    }
  }

  create(attributes: Attributes): Handle {
    return this.api.C_CreateObject(this.session, template(attributes));
  }

  generate(
    mechanism: number,
    publicKey: Attributes,
    privateKey: Attributes,
  ): Record<"publicKey" | "privateKey", Handle> {
    return this.api.C_GenerateKeyPair(this.session, { mechanism }, template(publicKey), template(privateKey));
  }

  destroy(object: Handle): void {
    this.api.C_DestroyObject(this.session, object);
  }

  /** The result is valid until the next call. */
  sign(mechanism: number, key: Handle, input: Uint8Array): Buffer {
    this.api.C_SignInit(this.session, { mechanism }, key);
    return this.api.C_Sign(this.session, input, this.output);
  }

  private flags(): number {
    return this.api.C_GetTokenInfo(this.slot).flags;
  }

  /** Whatever code a vendor gives, a token that has moved closer to locking took the PIN for a wrong one. */
  private countedWrongPin(flagsBefore: number): boolean {
    try {
      return (this.flags() & ~flagsBefore & WRONG_PIN_FLAGS) !== 0;
    } catch {
      return false;
    }
  }
}

/** By label and serial number, since slot numbers change. */
function findToken(api: Binding, { token, serial, slot: number }: TokenAddress): TokenInfo & { slot: Handle } {
  const unpad = (text: string): string => text.replace(/[ \0]+$/, "");
  const present = api.C_GetSlotList(true).flatMap((slot) => {
    if (number !== undefined && slot.readUInt32LE() !== number) return [];
    try {
      const { label, serialNumber } = api.C_GetTokenInfo(slot);
      return [{ slot, label: unpad(label), serial: unpad(serialNumber) }];
    } catch {
      // A fault in another slot must not hide the token that is wanted.
      return [];
    }
  });
  const [found, another] = present.filter(
    (info) =>
      (token ?? info.label) === info.label && (serial ?? info.serial).toLowerCase() === info.serial.toLowerCase(),
  );
  if (found && !another) return found;
  const names = present.flatMap((info) => (info.label ? [`"${info.label}" (serial ${info.serial})`] : []));
  const shown = `The module shows ${names.join(", ") || "no token"}.`;
  if (found) throw new TokenFault("setup", "several tokens match", `Pick one with serial. ${shown}`);
  throw new TokenFault("device", "it is not present", `Connect it, or check token and serial. ${shown}`);
}
