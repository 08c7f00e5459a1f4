import { userInfo } from "node:os";

/** Who ran the command, for the audit trail. */
export function operator(): string {
  try {
    return `cli:${process.env.SUDO_USER || userInfo().username}`;
  } catch {
    return `cli:${process.getuid?.()}`;
  }
}
