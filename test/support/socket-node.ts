// The node's end of the socket protocol, for sending what no real node would.
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { onTestFinished } from "vitest";
import { Message } from "../../src/gen/tendermint/privval/types.js";
import { ByteQueue } from "../../src/transport/socket/byte-queue.js";
import { throwawayIdentity, UNENCRYPTED } from "../../src/transport/socket/channel.js";
import { takeDelimited } from "../../src/transport/socket/framing.js";
import { secretHandshake } from "../../src/transport/socket/secret-connection.js";
import { requestFor } from "./messages.js";
import { freePort, tempDir, until } from "./process.js";

/** What real nodes read of a reply. */
const MAX_REPLY_BYTES = 10_240;

export const framed = (body: Uint8Array) => new BinaryWriter().bytes(body).finish();
export const encode = (sum) => framed(Message.encode({ sum }).finish());

/** One connection from a signer. */
export class Peer {
  channel = UNENCRYPTED;
  readonly closed: Promise<unknown>;
  readonly #received = new ByteQueue();
  #wake = () => {};

  constructor(readonly socket) {
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    socket.on("error", () => {}).on("close", () => this.#wake());
    socket.on("data", (chunk) => {
      this.#received.push(chunk);
      this.#wake();
    });
  }

  write(bytes) {
    this.socket.write(bytes);
  }

  async read(parse) {
    for (;;) {
      const parsed = parse(this.#received);
      if (parsed !== undefined) return parsed;
      if (this.socket.destroyed) throw new Error("The signer closed the connection");
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  /** Sends bytes of the message stream. */
  send(bytes) {
    this.write(this.channel.seal(bytes));
  }

  async reply() {
    return Message.decode(await this.read((received) => takeDelimited(this.channel.open(received), MAX_REPLY_BYTES)))
      .sum;
  }

  ask(sum) {
    this.send(encode(sum));
    return this.reply();
  }

  /** Gives the signed vote or proposal, or `{ refused: code, description }`. */
  async sign(message, chainId?) {
    const { error, vote, proposal } = (await this.ask(requestFor(message, chainId))).value;
    return error ? { refused: error.description.split(":")[0], description: error.description } : (vote ?? proposal);
  }
}

/** Listens as a node does, until the test ends. `peers` holds every connection so far. */
export async function socketNode(scheme: "tcp" | "unix" = "tcp", host = "127.0.0.1") {
  const address = scheme === "unix" ? { path: join(tempDir(), "node.sock") } : { host, port: await freePort() };
  const peers: Peer[] = [];
  const server = createServer({ noDelay: true }, (socket) => peers.push(new Peer(socket)));
  await once(server.listen(address), "listening");
  onTestFinished(() => {
    server.close();
    for (const { socket } of peers) socket.destroy();
  });
  let taken = 0;
  /** The next connection that is still open, before any handshake. */
  const next = (): Promise<Peer> =>
    until("the signer to dial", () => {
      while (peers[taken]?.socket.destroyed) taken++;
      return peers[taken] && peers[taken++];
    });
  return {
    url:
      scheme === "unix" ? `unix://${address.path}` : `tcp://${host.includes(":") ? `[${host}]` : host}:${address.port}`,
    peers,
    next,
    async accept() {
      const peer = await next();
      if (scheme === "tcp") peer.channel = await secretHandshake(peer, throwawayIdentity());
      return peer;
    },
  };
}
