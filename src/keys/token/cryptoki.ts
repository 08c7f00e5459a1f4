// The only file that loads pkcs11js, and the vendor's module. It runs in the token's process.
import { createRequire } from "node:module";
import { messageOf } from "../../common/errors.js";
import { type TokenAddress, TokenFault, type TokenInfo } from "./frames.js";

export type Handle = Buffer;
export type Attributes = Partial<Record<keyof typeof CKA, number | boolean | string | Uint8Array>>;
type Template = { type: number; value?: unknown }[];

/** The calls that Pawl makes, declared here so that it also builds where the optional pkcs11js is missing. */
interface Binding {
  load(path: string): void;
  C_Initialize(options: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Handle[];
  C_GetTokenInfo(slot: Handle): { label: string; serialNumber: string };
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, count: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value?: Buffer }[];
  C_CreateObject(session: Handle, template: Template): Handle;
  C_DestroyObject(session: Handle, object: Handle): void;
  C_GenerateKeyPair(session: Handle, mechanism: { mechanism: number }, open: Template, secret: Template): unknown;
  C_SignInit(session: Handle, mechanism: { mechanism: number }, key: Handle): void;
  C_Sign(session: Handle, input: Uint8Array, output: Buffer): Buffer;
}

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
const CKF_OS_LOCKING_OK = 2;
const CKF_RW_SESSION = 2;
const CKF_SERIAL_SESSION = 4;
const CKU_USER = 1;

const template = (attributes: Attributes): Template =>
  Object.entries(attributes).map(([name, value]) => ({ type: CKA[name as keyof typeof CKA], value }));

/** One session with one token. A failed call throws an error whose message is the CKR_ name. */
export class Cryptoki {
  readonly info: TokenInfo;
  private readonly session: Handle;
  private readonly output = Buffer.alloc(256);

  constructor(
    private readonly api: Binding,
    address: TokenAddress,
    writable: boolean,
  ) {
    const { slot, ...info } = findToken(api, address);
    this.info = info;
    this.session = api.C_OpenSession(slot, CKF_SERIAL_SESSION | (writable ? CKF_RW_SESSION : 0));
  }

  login(pin: string): void {
    try {
      this.api.C_Login(this.session, CKU_USER, pin);
    } catch (error) {
      const code = messageOf(error);
      if (code.startsWith("CKR_PIN_")) throw new TokenFault("pin", code);
      if (code !== "CKR_USER_ALREADY_LOGGED_IN") throw error;
    }
  }

  find(attributes: Attributes): Handle[] {
    this.api.C_FindObjectsInit(this.session, template(attributes));
    const found: Handle[] = [];
    let batch: Handle[];
    do {
      batch = this.api.C_FindObjects(this.session, 64);
      found.push(...batch);
    } while (batch.length > 0);
    this.api.C_FindObjectsFinal(this.session);
    return found;
  }

  /** Empty if the object has no such attribute. */
  read(object: Handle, name: keyof typeof CKA): Buffer {
    try {
      return this.api.C_GetAttributeValue(this.session, object, [{ type: CKA[name] }])[0]?.value ?? Buffer.alloc(0);
    } catch (error) {
      if (messageOf(error).startsWith("CKR_ATTRIBUTE_")) return Buffer.alloc(0);
      throw error;
    }
  }

  create(attributes: Attributes): void {
    this.api.C_CreateObject(this.session, template(attributes));
  }

  generate(mechanism: number, publicKey: Attributes, privateKey: Attributes): void {
    this.api.C_GenerateKeyPair(this.session, { mechanism }, template(publicKey), template(privateKey));
  }

  destroy(object: Handle): void {
    this.api.C_DestroyObject(this.session, object);
  }

  /** The result is valid until the next call. */
  sign(mechanism: number, key: Handle, input: Uint8Array): Buffer {
    this.api.C_SignInit(this.session, { mechanism }, key);
    return this.api.C_Sign(this.session, input, this.output);
  }
}

export function loadModule(path: string): Binding {
  let api: Binding;
  try {
    api = new (createRequire(import.meta.url)("pkcs11js").PKCS11)();
  } catch {
    throw new TokenFault(
      "setup",
      "a key on a token needs the package pkcs11js, which is not installed or was not built",
      "Install a C++ compiler, make and Python (apt-get install build-essential python3), then install Pawl again.",
    );
  }
  try {
    api.load(path);
  } catch (error) {
    const fault = `cannot load the PKCS#11 module: ${messageOf(error)}`;
    throw new TokenFault("setup", fault, "Check that module is the path of the vendor's library.");
  }
  api.C_Initialize({ flags: CKF_OS_LOCKING_OK });
  return api;
}

/** By label and serial number, since slot numbers change. */
function findToken(api: Binding, { token, serial }: TokenAddress): TokenInfo & { slot: Handle } {
  const unpad = (text: string): string => text.replace(/[ \0]+$/, "");
  const present = api.C_GetSlotList(true).flatMap((slot) => {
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
