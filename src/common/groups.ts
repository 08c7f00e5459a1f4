// A container's secrets and volumes are shared with the signer through a group.
import { existsSync, readFileSync } from "node:fs";

export const isOwnGroup = (gid: number): boolean => process.getgroups?.().includes(gid) ?? false;

const rowsOf = (path: string): string[][] =>
  (existsSync(path) ? readFileSync(path, "utf8") : "").split("\n").map((line) => line.split(":"));

/** The users in a group besides this one and root, as far as the local account files show. */
export function otherMembers(gid: number, users = rowsOf("/etc/passwd"), groups = rowsOf("/etc/group")): string[] {
  const listed = groups.filter(([, , id]) => id === `${gid}`).flatMap(([, , , names]) => names?.split(",") ?? []);
  const byDefault = users.filter(([, , , id]) => id === `${gid}`).map(([name]) => name);
  const trusted = users.filter(([, , uid]) => uid === "0" || uid === `${process.geteuid?.()}`).map(([name]) => name);
  return [...new Set([...listed, ...byDefault])].filter((name): name is string => !!name && !trusted.includes(name));
}
