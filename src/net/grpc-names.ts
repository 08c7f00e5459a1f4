// Has grpc-js look names up through names.ts.
import { experimental, status } from "@grpc/grpc-js";
import { messageOf } from "../common/errors.js";
import { type HostPort, parseHostPort } from "../config/address.js";
import { addressesOf } from "./names.js";

const SCHEME = "pawl";
const RETRY_MS = 300;

class Resolver implements experimental.Resolver {
  readonly #target: HostPort;
  #retry: NodeJS.Timeout | undefined;
  /** grpc-js uses a resolver again after destroying it, so each look-up has a number, and only the last one counts. */
  #turn = 0;

  constructor(
    { path }: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
  ) {
    this.#target = parseHostPort(path) as HostPort;
  }

  static getDefaultAuthority({ path }: experimental.GrpcUri): string {
    return path;
  }

  updateResolution(): void {
    this.destroy();
    void this.#resolve(this.#turn);
  }

  destroy(): void {
    this.#turn++;
    clearTimeout(this.#retry);
  }

  async #resolve(turn: number): Promise<void> {
    const { host, port } = this.#target;
    const result = await addressesOf(host).then(
      (found) => experimental.statusOrFromValue(found.map(({ address }) => ({ addresses: [{ host: address, port }] }))),
      (error) => experimental.statusOrFromError<never>({ code: status.UNAVAILABLE, details: messageOf(error) }),
    );
    if (turn !== this.#turn) return;
    if (!result.ok) this.#retry = setTimeout(() => this.updateResolution(), RETRY_MS).unref();
    this.listener(result, {}, null, "");
  }
}

experimental.registerResolver(SCHEME, Resolver);

/** What to give grpc-js for NAME:PORT. */
export const targetByName = (address: string): string => `${SCHEME}:${address}`;
