// The certificates of a home that exists.
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { SetupError, UsageError } from "../common/errors.js";
import { createFile, replaceFile } from "../common/files.js";
import { formatHostPort, type HostPort } from "../config/address.js";
import type { Draft } from "../config/edit.js";
import { certify, createAuthority, type KeyAndCertificate, newTlsKey } from "../tls/authority.js";
import { hostsOf, readCertificates, readTlsMaterial } from "../tls/files.js";
import { hostsFor } from "./create.js";

type Tell = (text: string) => void;

export async function authorityIn(folder: string, tell: Tell): Promise<KeyAndCertificate> {
  const [cert, key] = [join(folder, "ca.crt"), join(folder, "ca.key")];
  if (existsSync(cert) && !existsSync(key)) {
    throw new SetupError(
      `the authority's key ${key} is missing`,
      "Put it back, or issue the certificate where it is kept.",
    );
  }
  if (existsSync(key)) {
    // ca.crt may be a bundle; its first certificate is the one that issues.
    return { key: readTlsMaterial({ ca: cert, cert, key }).key, cert: `${readCertificates(cert)[0]}` };
  }
  const authority = await createAuthority();
  createFile(key, authority.key);
  createFile(cert, authority.cert, 0o644);
  tell(`Made a new authority, ${cert}.`);
  return authority;
}

/** One spelling for each host: a certificate gives ::1 back as 0:0:0:0:0:0:0:1. */
export const plainHost = (host: string): string =>
  isIP(host) === 6 && !host.includes("%") ? new URL(`http://[${host}]`).hostname.slice(1, -1) : host.toLowerCase();

/** Adds [grpc] or [metrics] to the draft. One that is there is never moved, since others call it where it is. */
export function switchOn(draft: Draft, table: "grpc" | "metrics", address: HostPort | undefined): void {
  if (!address) return;
  const [listen, present] = [formatHostPort(address), draft.config()[table]?.listen];
  if (!present) draft.add({ [table]: { listen } });
  else if (formatHostPort(present) !== listen) {
    throw new UsageError(
      `this home serves ${table} on ${formatHostPort(present)} already`,
      `Leave out --${table}. To move it, change ${table}.listen in pawl.toml.`,
    );
  }
}

/** For a home whose gRPC is being switched on: its server's certificate must name the host that clients will call. */
export async function certifyServer(home: string, { host }: HostPort, tell: Tell): Promise<void> {
  const [certPath, keyPath] = [join(home, "tls/server.crt"), join(home, "tls/server.key")];
  const old = existsSync(certPath) ? readCertificates(certPath)[0] : undefined;
  const had = ((old && hostsOf(old)) ?? []).map(plainHost);
  const added = hostsFor(host)
    .map(plainHost)
    .filter((name) => !had.includes(name));
  if (added.length === 0) return;
  const authority = await authorityIn(join(home, "tls"), tell);
  const holder = old ? `${old}` : newTlsKey();
  if (!old) createFile(keyPath, holder);
  replaceFile(certPath, await certify(authority, { name: "server", hosts: [...had, ...added] }, holder), 0o644);
  tell(`Wrote ${certPath}, which now names ${added.join(", ")}.`);
}
