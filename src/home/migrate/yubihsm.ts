// The [[providers.yubihsm]] of a tmkms.toml, in the terms of Yubico's PKCS#11 module.
import { existsSync } from "node:fs";
import { z } from "zod/v3";
import { readText } from "../../common/files.js";
import { toInteger } from "../../common/text.js";
import { fromWorkdir, listOf, nonEmpty, type Place, type Reading } from "./source.js";

export const YUBIHSM_CONFIG = "yubihsm_pkcs11.conf";
const USUAL_CONNECTOR = "http://127.0.0.1:12345";
const USUAL_MODULES = ["lib/x86_64-linux-gnu", "lib/aarch64-linux-gnu", "lib64", "lib", "local/lib"].map(
  (folder) => `/usr/${folder}/pkcs11/yubihsm_pkcs11.so`,
);

/** The module writes an object's number in four hex digits, both as its CKA_ID and at the start of the PIN. */
const objectId = z
  .unknown()
  .transform(toInteger)
  .pipe(z.bigint().min(1n).max(0xffffn))
  .transform((id) => id.toString(16).padStart(4, "0"));

export const KEY_TYPE = z.enum(["consensus", "account"]).default("consensus");

export const YUBIHSM = z.object({
  adapter: z.union([
    z.object({ type: z.literal("usb") }),
    z.object({ type: z.literal("http"), addr: z.string().regex(/^tcp:\/\/[\w.:[\]-]+$/) }),
  ]),
  auth: z.union([
    z.object({ key: objectId, password_file: nonEmpty }),
    z.object({ key: objectId, password: nonEmpty }),
  ]),
  keys: listOf(z.object({ chain_ids: z.array(nonEmpty), key: objectId, type: KEY_TYPE })),
  serial_number: z.string().regex(/^\d+$/).optional(),
});
type Yubihsm = z.output<typeof YUBIHSM>;

export function yubihsmPlace(device: Yubihsm, key: Yubihsm["keys"][number], path: string, reading: Reading): Place {
  const { auth, serial_number } = device;
  // tmkms pads a serial number to ten digits, and the module to eight.
  const serial = serial_number && `${BigInt(serial_number)}`.padStart(8, "0");
  const algorithm = key.type === "account" ? "secp256k1" : "ed25519";
  return {
    kind: "token",
    holder: "providers.yubihsm",
    table: { module: USUAL_MODULES.find(existsSync), token: "YubiHSM", serial, id: key.key, algorithm },
    connector: connectorOf(device, serial),
    readPin() {
      if ("password" in auth) return { text: auth.key + auth.password, from: path, onDisk: true };
      const file = fromWorkdir(auth.password_file, path, reading);
      return { text: auth.key + readText(file, "password file").trimEnd(), from: file, onDisk: true };
    },
  };
}

function connectorOf({ adapter, keys }: Yubihsm, serial: string | undefined): Place["connector"] {
  if (adapter.type === "http") return { url: adapter.addr.replace("tcp:", "http:") };
  if (new Set(keys.map(({ key }) => key)).size > 1) {
    const warning = `USB serves one process, and Pawl has one for each key. Run yubihsm-connector at ${USUAL_CONNECTOR}.`;
    return { url: USUAL_CONNECTOR, warning };
  }
  const warning = "Pawl will open the YubiHSM over USB. Under systemd, that needs the drop-in systemd/usb-hsm.conf.";
  return { url: serial ? `yhusb://serial=${Number(serial)}` : "yhusb://", warning };
}
