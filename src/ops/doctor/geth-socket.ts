import type { UnixAddress } from "../../config/address.js";
import { checkSocketPath } from "../../transport/jsonrpc/socket-file.js";
import type { ValidatorStatus } from "../status.js";
import { attempt, type Finding, fail, ok, warn } from "./finding.js";

export async function checkGethSocket(
  { url, path }: UnixAddress,
  live: ValidatorStatus | undefined,
): Promise<Finding[]> {
  const [check, fix] = [`socket ${url}`, "Correct listen, or clear the way."];
  const link = live?.nodes.find((node) => node.url === url);
  if (!link) {
    return attempt(check, fix, async () => {
      await checkSocketPath(path);
      return [ok(check, "can be made")];
    });
  }
  // A connection can outlast its socket, but geth could not make another.
  if (link.reason) return [fail(check, link.reason, fix)];
  if (link.connected) return [ok(check, "connected")];
  return [warn(check, "geth is not connected", `It connects when it has something to sign. Give it: --signer ${path}`)];
}
