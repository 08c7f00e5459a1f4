// One validator's sockets: the nodes that it dials, or the socket on which geth calls it.
import { isDeepStrictEqual } from "node:util";
import type { Log } from "../common/log.js";
import type { ValidatorConfig } from "../config/config.js";
import type { Identity } from "../keys/identity.js";
import type { ValidatorStatus } from "../ops/status.js";
import type { Front } from "../protocols/front.js";
import { answer } from "../protocols/tendermint/replies.js";
import { Link } from "../transport/socket/link.js";
import type { GethSocket } from "./geth-socket.js";

export class Nodes {
  #links: Link[] = [];
  #geth: GethSocket | undefined;
  #identity: Identity | undefined;

  constructor(private readonly front: Front) {}

  get isAnyConnected(): boolean {
    return this.#links.some(({ connected }) => connected);
  }

  /** Does what can fail, and changes nothing. */
  async load({ listen }: ValidatorConfig): Promise<void> {
    if (!listen) return;
    const { GethSocket } = await import("./geth-socket.js");
    this.#geth ??= new GethSocket((call, caller) => this.front.answerGeth(call, caller));
    await this.#geth.check(listen);
  }

  /** Ends what `config` no longer has, each after its reply in flight, so that another validator may take those nodes. */
  async drop(config?: ValidatorConfig, identity?: Identity): Promise<void> {
    const sameIdentity = isDeepStrictEqual(identity?.publicKey, this.#identity?.publicKey);
    const isKept = ({ node }: Link): boolean =>
      (sameIdentity || node.scheme === "unix") && !!config?.nodes.some(({ url }) => url === node.url);
    const ending = [...this.#links.filter((link) => !isKept(link)), ...(this.#geth?.release(config?.listen) ?? [])];
    this.#links = this.#links.filter(isKept);
    await Promise.allSettled(ending.map((part) => part.close()));
  }

  /** Opens what `config` has and is not open yet. */
  open({ listen, nodes }: ValidatorConfig, identity: Identity | undefined, log: Log): void {
    this.#identity = identity;
    this.#geth?.open(listen, log);
    for (const node of nodes.filter(({ url }) => !this.#links.some((link) => link.node.url === url))) {
      const caller = { name: node.url };
      this.#links.push(new Link(node, identity, (request) => answer(this.front.privval, request, caller), log));
    }
  }

  /** Settles once `open` has tried to make geth's socket. geth exits if it does not find that at its start. */
  async listening(): Promise<void> {
    await this.#geth?.opening;
  }

  status({ listen, nodes }: ValidatorConfig): Pick<ValidatorStatus, "listen_problem" | "nodes"> {
    const listener = this.#geth?.listener;
    return {
      listen_problem: listener?.lastFault,
      nodes: (listen ? [listen] : nodes).map(({ url }) => {
        const link = listener ?? this.#links.find(({ node }) => node.url === url);
        return { url, connected: link?.connected ?? false, reason: link?.lastFault };
      }),
    };
  }
}
