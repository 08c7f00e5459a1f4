// The one way in which a command writes an existing pawl.toml.
import { PawlError } from "../common/errors.js";
import { readBytes, rewriteFile } from "../common/files.js";
import { Draft } from "../config/edit.js";
import { checkConfigExists } from "../config/load.js";
import { withConfigLock } from "./lock.js";

/** `edit` changes the draft, and writes whatever the new config needs. The config is written last, and only if sound. */
export function editConfig<T>(home: string, edit: (draft: Draft) => Promise<T>): Promise<T> {
  checkConfigExists(home);
  return withConfigLock(home, async () => {
    const draft = new Draft(home);
    const result = await edit(draft);
    const { path } = draft.config();
    // A text editor takes no lock.
    if (!readBytes(path, "config").equals(draft.original)) {
      throw new PawlError(`${path} was changed while this command ran`, "It was left as it is. Run this again.");
    }
    if (!draft.bytes.equals(draft.original)) rewriteFile(path, draft.bytes);
    return result;
  });
}
