import { once } from "node:events";
import type { Server } from "node:net";
import { messageOf, PawlError } from "../common/errors.js";
import { formatHostPort, type HostPort } from "../config/address.js";

/** `setting` is the config key that holds the address. */
export async function listen(server: Server, address: HostPort, setting: string): Promise<void> {
  try {
    await once(server.listen(address.port, address.host), "listening");
  } catch (error) {
    throw new PawlError(
      `cannot listen on ${formatHostPort(address)}: ${messageOf(error)}`,
      `Stop what is using that port, or set ${setting} to a free one on an address of this machine.`,
    );
  }
  // A failed accept, as when descriptors run out, costs that one connection.
  server.on("error", () => {});
}
