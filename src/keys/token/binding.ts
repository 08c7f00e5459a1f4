// The only file that loads pkcs11js, and the vendor's module. It runs in the token's process.
import { createRequire } from "node:module";
import { messageOf } from "../../common/errors.js";
import { TokenFault } from "./frames.js";

export type Handle = Buffer;
export type Template = { type: number; value?: unknown }[];

/** The calls that Pawl makes, declared here so that it also builds where the optional pkcs11js is missing. */
export interface Binding {
  C_Initialize(options: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Handle[];
  C_GetTokenInfo(slot: Handle): { label: string; serialNumber: string; flags: number };
  C_GetMechanismList(slot: Handle): number[];
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_CloseSession(session: Handle): void;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, count: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value?: Buffer }[];
  C_CreateObject(session: Handle, template: Template): Handle;
  C_DestroyObject(session: Handle, object: Handle): void;
  C_GenerateKeyPair(
    session: Handle,
    mechanism: { mechanism: number },
    publicKey: Template,
    privateKey: Template,
  ): { publicKey: Handle; privateKey: Handle };
  C_SignInit(session: Handle, mechanism: { mechanism: number }, key: Handle): void;
  C_Sign(session: Handle, input: Uint8Array, output: Buffer): Buffer;
}

const CKF_OS_LOCKING_OK = 2;
const CKR_CURVE_NOT_SUPPORTED = 0x140;
const CKR_VENDOR_DEFINED = 0x80000000;

/** A call to which the module gave an error code. Vendors' manuals list their own codes by number, in hex. */
export class FailedCall extends Error {
  constructor(
    call: string,
    readonly codeName: string,
    code: number,
  ) {
    super(`${codeName} (0x${code.toString(16).toUpperCase()}) from ${call}`);
  }
}

/** Empty for any other error. */
export const codeNameOf = (error: unknown): string => (error instanceof FailedCall ? error.codeName : "");

/** pkcs11js knows the codes of PKCS#11 2.40 only in part, and calls all the rest CKR_VENDOR_DEFINED. */
function nameOf(given: string, code: number): string {
  if (code === CKR_CURVE_NOT_SUPPORTED) return "CKR_CURVE_NOT_SUPPORTED";
  return given === "CKR_VENDOR_DEFINED" && code < CKR_VENDOR_DEFINED ? "an unknown code" : given;
}

/** Every call of the result throws a FailedCall when the module gives an error code. */
function withNamedFailures(api: Binding): Binding {
  const named =
    (call: keyof Binding) =>
    (...args: unknown[]): unknown => {
      try {
        return Reflect.apply(api[call], api, args);
      } catch (error) {
        // pkcs11js gives the code as a field for most calls, and after the name for C_CreateObject.
        const [name = "", number = (error as { code?: number }).code] = messageOf(error).split(":");
        const code = Number(number);
        throw name.startsWith("CKR_") ? new FailedCall(call, nameOf(name, code), code) : error;
      }
    };
  return new Proxy(api, { get: (_, call: keyof Binding) => named(call) });
}

export function loadModule(path: string): Binding {
  let library: Binding & { load(path: string): void };
  try {
    library = new (createRequire(import.meta.url)("pkcs11js").PKCS11)();
  } catch {
    throw new TokenFault(
      "setup",
      "a key on a token needs the package pkcs11js, which is not installed or was not built",
      "Install a C++ compiler, make and Python (apt-get install build-essential python3), then install Pawl again.",
    );
  }
  try {
    library.load(path);
  } catch (error) {
    const fault = `cannot load the PKCS#11 module: ${messageOf(error)}`;
    throw new TokenFault("setup", fault, "Check that module is the path of the vendor's library.");
  }
  const api = withNamedFailures(library);
  try {
    api.C_Initialize({ flags: CKF_OS_LOCKING_OK });
  } catch (error) {
    const hint = `Check the module's own config. It runs in ${process.cwd()}, where Yubico's reads yubihsm_pkcs11.conf.`;
    throw new TokenFault("device", `its module did not start: ${messageOf(error)}`, hint);
  }
  return api;
}
