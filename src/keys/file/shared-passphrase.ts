// Which keys depend on the same stored passphrase. Replacing it for the sake of one would lock the others out.
import { existsSync, realpathSync } from "node:fs";
import type { FileKeyConfig, KeyConfig } from "../../config/config.js";
import { isKeystore, readKeyFile } from "../key-file.js";
import { wipe } from "../memory.js";

const real = (path: string | undefined): string | undefined => (path && existsSync(path) ? realpathSync(path) : path);

/** Keys with no passphrase_file count as sharing, since systemd's credential "passphrase" serves them all. */
export async function keysSharingPassphrase(key: FileKeyConfig, all: readonly KeyConfig[]): Promise<string[]> {
  const names: string[] = [];
  for (const other of all) {
    if (other.kind !== "file" || real(other.file) === real(key.file)) continue;
    if (real(other.passphrase_file) === real(key.passphrase_file) && (await mayBeEncrypted(other))) {
      names.push(other.name);
    }
  }
  return names;
}

async function mayBeEncrypted({ file }: FileKeyConfig): Promise<boolean> {
  const content = await readKeyFile(file).catch(() => undefined);
  if (!content || isKeystore(content)) return true;
  wipe(content.secret);
  return false;
}
