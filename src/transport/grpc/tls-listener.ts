// Mutual TLS in front of gRPC, with certificates that can change, and clients that can be dropped, in flight.
import { constants, X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import {
  createServer,
  type DetailedPeerCertificate,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
} from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { codeOf } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import { printable } from "../../common/text.js";
import type { Throttle } from "../../common/throttle.js";
import type { HostPort } from "../../config/address.js";
import { listen } from "../../net/listen.js";
import { isRevoked, parseCertificates, type TlsMaterial } from "../../tls/files.js";
import { HANDSHAKE_TIMEOUT_MS } from "../limits.js";

const MAX_CONNECTIONS = 4096;
/** Beyond this the oldest unfinished handshake is dropped, so strangers cannot use up the connections. */
const MAX_HANDSHAKES = 1024;

export interface TlsSettings extends TlsMaterial {
  /** Serial numbers, in upper-case hex. */
  readonly revoked: readonly string[];
}

export interface Client {
  /** The certificate's common name. */
  readonly name: string;
  readonly serial: string;
  readonly expires: number;
  /** Fingerprints of the certificates that vouch for it. */
  readonly chain: readonly string[];
  readonly socket: TLSSocket;
}

const peerOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress}:${remotePort}`;

const contextOf = ({ ca, cert, key }: TlsSettings): SecureContextOptions => ({
  ca,
  cert,
  key,
  minVersion: "TLSv1.3",
  // A resumed session would skip the certificate check.
  secureOptions: constants.SSL_OP_NO_TICKET,
});

export class TlsListener {
  readonly #server: Server;
  readonly #handshakes = new Map<string, Socket>();
  readonly #clients = new Set<Client>();
  #settings: TlsSettings;

  constructor(settings: TlsSettings, accept: (client: Client) => void, log: Log, throttle: Throttle) {
    this.#settings = settings;
    const reject = (socket: Socket, reason: string): void => {
      // Health probes that connect and leave are no news.
      if (reason !== "ECONNRESET" && throttle.allows("refused TLS connections")) {
        log.warn({ from: socket.remoteAddress, reason: printable(reason) }, "TLS connection refused");
      }
      socket.destroy();
    };
    this.#server = createServer({
      ...contextOf(settings),
      requestCert: true,
      rejectUnauthorized: true,
      ALPNProtocols: ["h2"],
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 10_000,
    })
      .on("connection", (socket: Socket) => this.#track(socket))
      .on("tlsClientError", (error, socket) =>
        reject(socket, `${socket.authorizationError ?? codeOf(error) ?? error.message}`),
      )
      .on("secureConnection", (socket) => {
        const client = this.#admit(socket.on("error", () => {}));
        if (typeof client === "string") reject(socket, client);
        else accept(client);
      });
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  async listen(address: HostPort): Promise<void> {
    await listen(this.#server, address, "grpc.listen");
  }

  /** The oldest first. */
  get clients(): Client[] {
    return [...this.#clients];
  }

  /** Also drops the connections that the new settings would not have let in. */
  update(settings: TlsSettings): void {
    if (isDeepStrictEqual(settings, this.#settings)) return;
    this.#server.setSecureContext(contextOf(settings));
    this.#settings = settings;
    // These would finish under the old settings.
    for (const socket of this.#handshakes.values()) socket.destroy();
    const trusted = parseCertificates(settings.ca, "grpc.client_ca").map((ca) => ca.fingerprint256);
    for (const { chain, serial, socket } of this.#clients) {
      if (!chain.some((link) => trusted.includes(link)) || isRevoked(serial, this.#settings.revoked)) socket.destroy();
    }
  }

  /** Takes no new connections. */
  close(): void {
    this.#server.close();
    for (const socket of this.#handshakes.values()) socket.destroy();
  }

  #track(socket: Socket): void {
    const peer = peerOf(socket);
    // The TLS socket is matched to this one by address and port.
    if (!socket.remotePort || this.#handshakes.has(peer)) return void socket.destroy();
    if (this.#handshakes.size >= MAX_HANDSHAKES) this.#handshakes.values().next().value?.destroy();
    this.#handshakes.set(peer, socket);
    socket.on("close", () => this.#handshakes.get(peer) === socket && this.#handshakes.delete(peer));
  }

  /** The client, or why it is refused. */
  #admit(socket: TLSSocket): Client | string {
    if (!socket.authorized || !this.#handshakes.delete(peerOf(socket))) return "not verified";
    const certificate = socket.getPeerCertificate(true);
    const { subject, serialNumber: serial, valid_to } = certificate;
    if (typeof subject?.CN !== "string") return "the certificate needs exactly one common name";
    if (isRevoked(serial, this.#settings.revoked)) return `certificate ${serial} is revoked`;
    const client = { name: subject.CN, serial, expires: Date.parse(valid_to), chain: chainOf(certificate), socket };
    this.#clients.add(client);
    socket.on("close", () => this.#clients.delete(client));
    return client;
  }
}

/** Node.js links certificates by name alone, and the peer may send any, so each signature is checked. */
function chainOf(leaf: DetailedPeerCertificate): string[] {
  const chain = [leaf.fingerprint256];
  for (
    let link = leaf;
    link.issuerCertificate && !chain.includes(link.issuerCertificate.fingerprint256);
    link = link.issuerCertificate
  ) {
    if (!new X509Certificate(link.raw).verify(new X509Certificate(link.issuerCertificate.raw).publicKey)) break;
    chain.push(link.issuerCertificate.fingerprint256);
  }
  return chain;
}
