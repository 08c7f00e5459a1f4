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
import { type Validity, validityOf } from "../../tls/expiry.js";
import { isRevoked, parseCertificates, type TlsMaterial } from "../../tls/files.js";
import { asTrustAnchor, namesOf, vouches } from "../../tls/trust.js";
import { HANDSHAKE_TIMEOUT_MS } from "../limits.js";

const MAX_CONNECTIONS = 4096;
/** Beyond this the oldest unfinished handshake is dropped, so strangers cannot use up the connections. */
const MAX_HANDSHAKES = 1024;

export interface TlsSettings extends TlsMaterial {
  /** Serial numbers, in upper-case hex. */
  readonly revoked: readonly string[];
}

export interface Client extends Validity {
  /** All that its certificate goes by. */
  readonly names: readonly [string, ...string[]];
  readonly serial: string;
  /** Its certificate, then those that claim to vouch for it. */
  readonly chain: readonly X509Certificate[];
  readonly socket: TLSSocket;
}

const peerOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress}:${remotePort}`;

const authoritiesOf = ({ ca }: TlsSettings): X509Certificate[] => parseCertificates(ca, "grpc.client_ca");

const contextOf = (settings: TlsSettings): SecureContextOptions => ({
  ca: authoritiesOf(settings).map(asTrustAnchor),
  cert: settings.cert,
  key: settings.key,
  minVersion: "TLSv1.3",
  // A resumed session would skip the certificate check.
  secureOptions: constants.SSL_OP_NO_TICKET,
});

export class TlsListener {
  readonly #server: Server;
  readonly #handshakes = new Map<string, Socket>();
  readonly #clients = new Set<Client>();
  #settings: TlsSettings;
  #authorities: X509Certificate[];

  constructor(settings: TlsSettings, accept: (client: Client) => void, log: Log, throttle: Throttle) {
    this.#settings = settings;
    this.#authorities = authoritiesOf(settings);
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
    this.#authorities = authoritiesOf(settings);
    // These would finish under the old settings.
    for (const socket of this.#handshakes.values()) socket.destroy();
    for (const client of this.#clients) if (this.#objectionTo(client)) client.socket.destroy();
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
    const peer = socket.getPeerCertificate(true);
    const certificate = new X509Certificate(peer.raw);
    const [name, ...others] = namesOf(certificate);
    if (name === undefined) return "the certificate needs one common name, or a DNS or URI name";
    const client: Client = {
      names: [name, ...others],
      serial: certificate.serialNumber,
      ...validityOf(certificate),
      chain: [certificate, ...issuersOf(peer)],
      socket,
    };
    const objection = this.#objectionTo(client);
    if (objection) return objection;
    this.#clients.add(client);
    socket.on("close", () => this.#clients.delete(client));
    return client;
  }

  #objectionTo({ serial, chain }: Client): string | undefined {
    if (isRevoked(serial, this.#settings.revoked)) return `certificate ${serial} is revoked`;
    return vouches(this.#authorities, chain) ? undefined : "no authority in grpc.client_ca that is in date issued it";
  }
}

/** As the peer sent them and Node.js linked them, by name alone. A root is its own issuer. */
function issuersOf(leaf: DetailedPeerCertificate): X509Certificate[] {
  const links = new Set([leaf]);
  for (const { issuerCertificate } of links) if (issuerCertificate) links.add(issuerCertificate);
  return [...links].slice(1).map(({ raw }) => new X509Certificate(raw));
}
