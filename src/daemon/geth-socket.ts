// An Ethereum validator's socket, through reloads and hand-overs. Loaded only for a validator that has `listen`.
import type { Log } from "../common/log.js";
import type { UnixAddress } from "../config/address.js";
import { Listener, type Respond } from "../transport/jsonrpc/listener.js";
import { checkSocketPath } from "../transport/jsonrpc/socket-file.js";

export class GethSocket {
  listener: Listener | undefined;
  /** Settles once the latest listener has had its first try. It never rejects. */
  opening: Promise<void> | undefined;

  constructor(private readonly respond: Respond) {}

  /** Throws if `open` would fail. It changes nothing, so a reload can still be refused. */
  async check({ path }: UnixAddress): Promise<void> {
    if (path !== this.listener?.address.path) await checkSocketPath(path);
  }

  open(address: UnixAddress | undefined, log: Log): void {
    if (!address || this.listener) return;
    this.listener = new Listener(address, this.respond, log);
    this.opening = this.listener.tryToListen();
  }

  /** Gives up the listener, for the caller to close, unless it is on `kept`. */
  release(kept?: UnixAddress): Listener[] {
    const { listener } = this;
    if (!listener || listener.address.path === kept?.path) return [];
    this.listener = undefined;
    return [listener];
  }
}
