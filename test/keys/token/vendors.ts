// Stand-ins for the vendors' modules, each set up with that vendor's files in hsm/.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseConfig } from "../../../src/config/load.js";
import { tempDir } from "../../support/process.js";
import { addToken, emptyToken, PIN, SOFTHSM_MODULE } from "../../support/softhsm.js";
import { privateFile } from "../helpers.js";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
export const VENDORS = ["yubihsm", "nethsm", "cloudhsm", "luna", "nshield"];

/** An empty token of the vendor, and the config of a key that is not on it yet. It needs cc and SoftHSM. */
export function vendorToken(vendor: string) {
  const { home } = emptyToken();
  cpSync(join(ROOT, "hsm", vendor), home, { recursive: true });
  const [shipped] = parseConfig(readFileSync(join(home, "pawl.toml"), "utf8"), home).keys;
  if (shipped.token !== "validators") addToken(shipped.token);
  // The stand-in's authentication key is number 10.
  if (vendor === "yubihsm") privateFile(`000a${PIN}`, shipped.pin_file);

  const folder = tempDir();
  const module = join(folder, "vendor.so");
  const defines = Object.entries({ VENDOR: vendor, FOLDER: folder, REAL_MODULE: SOFTHSM_MODULE, PIN });
  execFileSync("cc", [
    ...["-shared", "-fPIC", `-I${ROOT}/node_modules/pkcs11js/includes`],
    ...defines.map(([name, value]) => `-D${name}="${value}"`),
    ...["-o", module, join(ROOT, "test/keys/token/vendor-module.c"), "-ldl"],
  ]);
  const calls = join(folder, "calls");
  return {
    home,
    config: { ...shipped, module, timeout_ms: 30_000 },
    /** The conditions are named in vendor-module.c. */
    set: (condition: string) => writeFileSync(join(folder, condition), ""),
    unset: (condition: string) => rmSync(join(folder, condition)),
    count: (call: string) => (existsSync(calls) ? readFileSync(calls, "utf8").split(`${call}\n`).length - 1 : 0),
    sessions: () => readdirSync(folder).filter((name) => name.startsWith("session-")).length,
  };
}
