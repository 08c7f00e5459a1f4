// A home that this user cannot open is not a missing one. Taking it for that would invite a second signer.
import { accessSync, constants, existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, type PawlError, SetupError } from "../common/errors.js";

/** The home of the systemd unit and of the image. It is also the folder of their user. */
export const SERVICE_HOME = "/var/lib/pawl";

export function checkHomeAccess(home: string, Kind: typeof PawlError = SetupError): void {
  let path = join(home, "pawl.toml");
  if (!isDenied(path)) return;
  while (!existsSync(path)) path = dirname(path);
  const { uid } = statSync(path);
  if (uid === process.geteuid?.()) {
    throw new Kind(`the permissions of ${path} shut out its own user`, `Run: chmod u+rwX ${path}`);
  }
  const owner = userName(uid);
  throw new Kind(
    `${path} belongs to another user, ${owner ?? uid}, and this user may not open it`,
    `Run the command as that user: sudo -u ${owner ?? `'#${uid}'`} pawl ... --home ${home}`,
  );
}

/** Whether the service's folder is in use, as far as this user can tell. */
export function hasServiceHome(): boolean {
  const config = join(SERVICE_HOME, "pawl.toml");
  return existsSync(config) || isDenied(config);
}

function isDenied(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return false;
  } catch (error) {
    return codeOf(error) === "EACCES";
  }
}

function userName(uid: number): string | undefined {
  const users = existsSync("/etc/passwd") ? readFileSync("/etc/passwd", "utf8") : "";
  return new RegExp(`^([^:\\n]+):[^:\\n]*:${uid}:`, "m").exec(users)?.[1];
}
