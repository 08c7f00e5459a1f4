import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Makes `dir` what a fresh clone would be if the work in progress were committed. */
export function copyCheckout(dir) {
  const git = (cwd, ...args) => execFileSync("git", args, { cwd, encoding: "utf8" });
  const files = git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(dir, file));
  git(dir, "init", "--quiet");
  git(dir, "add", "--all");
  git(dir, "-c", "user.name=copy", "-c", "user.email=", "commit", "--quiet", "--no-gpg-sign", "--message=Copy");
}
