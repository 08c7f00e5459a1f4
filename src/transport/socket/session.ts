// One connection to a node: dial, shake hands, then answer its requests one at a time until it ends.
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { encode } from "../../common/encode.js";
import type { NodeAddress } from "../../config/address.js";
import { Message } from "../../gen/tendermint/privval/types.js";
import { lookup } from "../../net/names.js";
import { decodeRequest, type Reply, type Request, refusalReply } from "../../protocols/tendermint/replies.js";
import { isRefusal, type Refusal } from "../../signer/outcome.js";
import { HANDSHAKE_TIMEOUT_MS, MAX_REQUEST_BYTES } from "../limits.js";
import { ByteQueue } from "./byte-queue.js";
import { type Channel, type Identity, UNENCRYPTED, type Wire } from "./channel.js";
import { takeDelimited } from "./framing.js";
import { secretHandshake } from "./secret-connection.js";

/** Short, so that a fresh attempt reaches a starting node within the 3 s that it waits. */
const CONNECT_TIMEOUT_MS = 2_000;
/** A node pings every 3.3 s. */
const SILENCE_TIMEOUT_MS = 10_000;
/** Shared by all connections, each of which copies what it has read before the next read. */
const READ_BUFFER = Buffer.allocUnsafeSlow(64 << 10);

/** `body` is the request as it arrived. A rejection ends the connection. */
export type Responder = (request: Request, body: Uint8Array) => Promise<Reply | Refusal>;

export class Session implements Wire {
  readonly #socket: Socket;
  readonly #received = new ByteQueue();
  #deadline: NodeJS.Timeout | undefined;
  #reader: (() => void) | undefined;
  #fault: Error | undefined;
  #answering = false;
  #paused = false;

  constructor(
    private readonly node: NodeAddress,
    private readonly identity: Identity | undefined,
  ) {
    // Straight from the kernel, without a stream's buffering and events.
    const onread = { buffer: READ_BUFFER, callback: (length: number): boolean => this.#arrived(length) };
    // Keep-alive finds out within a second that the node's machine has rebooted.
    const tcp = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 1_000 };
    const address = node.scheme === "unix" ? { path: node.path } : { host: node.host, port: node.port, lookup, ...tcp };
    this.#socket = connect({ ...address, onread })
      .on("error", (error) => this.#end(error))
      .on("close", () => this.#end(new Error("the node closed the connection")));
  }

  /** Rejects with the reason why the connection ended. */
  async run(respond: Responder): Promise<never> {
    try {
      this.#allow(CONNECT_TIMEOUT_MS, "no answer to the connection attempt");
      await once(this.#socket, "connect");
      this.#allow(HANDSHAKE_TIMEOUT_MS, "the node did not finish the handshake; is another signer connected to it?");
      const channel = await this.#handshake();
      const silence = this.#allow(SILENCE_TIMEOUT_MS, "the node went silent");
      const nextBody = (received: ByteQueue): Buffer | undefined =>
        takeDelimited(channel.open(received), MAX_REQUEST_BYTES);
      for (let turn = 1; ; turn++) {
        const body = await this.read(nextBody);
        this.#answering = true;
        const request = decodeRequest(body);
        const result = await respond(request, body);
        const sum = isRefusal(result) ? refusalReply(request, result) : result;
        const flushed = this.#socket.write(channel.seal(encode(Message, { sum }, true)));
        this.#answering = false;
        silence.refresh();
        // Neither a peer that does not read nor one that sends without pause may take the process over.
        if (!flushed && !this.#fault) await once(this.#socket, "drain");
        if (turn % 64 === 0) await new Promise(setImmediate);
      }
    } finally {
      clearTimeout(this.#deadline);
      this.#socket.destroy();
    }
  }

  /** Ends the connection, after the reply to a request in flight. */
  stop(): void {
    const stopped = new Error("stopped");
    if (this.#answering) this.#fault ??= stopped;
    else this.#socket.destroy(stopped);
  }

  write(bytes: Uint8Array): void {
    this.#socket.write(bytes);
  }

  read<T>(parse: (received: ByteQueue) => T | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#reader = () => {
        try {
          if (this.#fault) throw this.#fault;
          const parsed = parse(this.#received);
          if (parsed === undefined) return this.#resume();
          resolve(parsed);
        } catch (error) {
          reject(error);
        }
        this.#reader = undefined;
      };
      this.#reader();
    });
  }

  /** A node sends one request at a time. From a peer that does not wait, no more is read until it is its turn. */
  #arrived(length: number): boolean {
    const chunk = Buffer.allocUnsafe(length);
    READ_BUFFER.copy(chunk, 0, 0, length);
    this.#received.push(chunk);
    this.#paused = !this.#reader;
    this.#reader?.();
    return !this.#paused;
  }

  #resume(): void {
    if (this.#paused) this.#socket.resume();
    this.#paused = false;
  }

  async #handshake(): Promise<Channel> {
    const { node, identity } = this;
    if (node.scheme === "unix") return UNENCRYPTED;
    if (!identity) throw new Error(`${node.scheme}:// needs an identity key`);
    if (node.scheme === "tcp") return secretHandshake(this, identity);
    return (await import("./noise.js")).noiseHandshake(this, identity, node.peerId);
  }

  #allow(ms: number, fault: string): NodeJS.Timeout {
    clearTimeout(this.#deadline);
    this.#deadline = setTimeout(() => this.#socket.destroy(new Error(fault)), ms);
    return this.#deadline;
  }

  #end(fault: Error): void {
    this.#fault ??= fault;
    this.#reader?.();
    // Releases a wait for the peer to read.
    this.#socket.emit("drain");
  }
}
