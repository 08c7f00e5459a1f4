// Messages name the files that Pawl ships as "docs/recovery.md". This finds them wherever Pawl is installed.
import { fileURLToPath } from "node:url";

/** Not the end of a longer path. In a JSON log line, the two characters \n may come before it. */
const SHIPPED_FILE = /(?<=^|[^\w./-]|\\n)(?:docs\/[\w-]+\.md|systemd\/[\w-]+\.(?:conf|env|service))\b/g;

export const installedPath = (file: string): string => fileURLToPath(new URL(`../../${file}`, import.meta.url));

export const withInstalledPaths = (text: string): string => text.replace(SHIPPED_FILE, installedPath);

/** The installed path of the first shipped file that the text names. */
export function fileNamedIn(text: string): string | undefined {
  const file = text.match(SHIPPED_FILE)?.[0];
  return file && installedPath(file);
}
