import { codeOf, messageOf, SetupError } from "./errors.js";

/** Node.js's own code, and that of the loader which sodium-native uses. */
const CODES = ["ERR_DLOPEN_FAILED", "ADDON_NOT_FOUND", "CANNOT_LOAD"];
/** The loaders of better-sqlite3 and argon2 give no code. */
const MESSAGES = /^(Could not locate the bindings file|No native build was found)/;

/** One clear line, if the error is that a native module does not load. */
export function nativeModuleFault(error: unknown): SetupError | undefined {
  const message = messageOf(error);
  if (!CODES.includes(codeOf(error) ?? "") && !MESSAGES.test(message)) return undefined;
  const name = /.*node_modules\/([\w.-]+)/.exec(message)?.[1];
  return new SetupError(
    `${name ? `the native module ${name}` : "a native module"} was not built for this system and Node.js ` +
      `${process.versions.node}. Run "npm rebuild" in Pawl's folder, or install Pawl again with this Node.js`,
  );
}
