import { isIPv6 } from "node:net";

export interface HostPort {
  readonly host: string;
  readonly port: number;
}

/** Where a node listens for its signer. `url` is the address as the operator wrote it. */
export type NodeAddress = { readonly url: string } & (
  | ({ readonly scheme: "tcp" } & HostPort)
  | ({ readonly scheme: "noise"; readonly peerId: string } & HostPort)
  | { readonly scheme: "unix"; readonly path: string }
);

export type UnixAddress = Extract<NodeAddress, { scheme: "unix" }>;

export const UNIX_ADDRESS_HINT = 'write "unix:///ABSOLUTE/PATH" (107 bytes at most)';
export const HOST_PORT_HINT = 'write HOST:PORT, such as "127.0.0.1:26659" or "[::1]:26659"';
export const NODE_ADDRESS_HINT =
  'write "tcp://HOST:PORT" (with no node ID: a node makes a new one at each start), ' +
  '"unix:///ABSOLUTE/PATH" (107 bytes at most) or "noise://NODE_PEER_ID@HOST:PORT"';

export function parseHostPort(text: string): HostPort | undefined {
  const [, ipv6, name, digits] = /^(?:\[(.+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = ipv6 && isIPv6(ipv6) ? ipv6 : name;
  const port = Number(digits);
  return host && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

/** As a node's own config has it: perhaps after tcp://, and with no host for every address of the machine. */
export const parseListenAddress = (text: string): HostPort | undefined =>
  parseHostPort(text.replace(/^tcp:\/\//, "").replace(/^:/, "0.0.0.0:"));

/** A node's config and its CLI write an RPC's address with tcp://, and mean plain HTTP. */
export const rpcUrl = (text: string): string => text.replace(/^tcp:\/\//, "http://");

export const formatHostPort = ({ host, port }: HostPort): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

export function parseNodeAddress(url: string): NodeAddress | undefined {
  const path = /^unix:\/\/(\/.+)$/.exec(url)?.[1];
  if (path) return Buffer.byteLength(path) <= 107 ? { url, scheme: "unix", path } : undefined;
  const [, peerId, rest = ""] = /^(?:tcp:\/\/|noise:\/\/([1-9A-HJ-NP-Za-km-z]{46,60})@)(.+)$/.exec(url) ?? [];
  const target = parseHostPort(rest);
  if (!target) return undefined;
  return peerId ? { url, scheme: "noise", peerId, ...target } : { url, scheme: "tcp", ...target };
}

export function parseUnixAddress(url: string): UnixAddress | undefined {
  const address = parseNodeAddress(url);
  return address?.scheme === "unix" && !url.endsWith("/") ? address : undefined;
}

/** Equal for two spellings of one listening socket, as far as that shows without a name lookup. */
export const socketOf = (node: NodeAddress): string =>
  node.scheme === "unix" ? node.path : formatHostPort(node).toLowerCase();

export const isLoopback = (host: string): boolean => /^(localhost|127(\.\d+){3}|\[?::1\]?)$/.test(host);
