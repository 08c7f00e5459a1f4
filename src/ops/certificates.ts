import { type Validity, validityOf } from "../tls/expiry.js";
import { nameOf, parseCertificates, type TlsMaterial } from "../tls/files.js";
import type { CertificateStatus } from "./status.js";

const statusOf = (role: CertificateStatus["role"], name: string, { starts, expires }: Validity): CertificateStatus => ({
  role,
  name,
  starts: new Date(starts).toISOString(),
  expires: new Date(expires).toISOString(),
});

/** A released daemon does not say when a certificate starts, so its certificates count as long-lived. */
export const validityIn = ({ starts, expires }: CertificateStatus): Validity => ({
  starts: starts === undefined ? 0 : Date.parse(starts),
  expires: Date.parse(expires),
});

export function ownCertificates({ cert, ca }: TlsMaterial): CertificateStatus[] {
  const describe = (role: "server" | "ca", pem: string): CertificateStatus[] =>
    parseCertificates(pem, role).map((one) => statusOf(role, nameOf(one), validityOf(one)));
  return [...describe("server", cert), ...describe("ca", ca)];
}

/** One for each listed name: that which ends first. */
export function clientCertificates(
  clients: readonly (Validity & { names: readonly string[] })[],
  isListed: (name: string) => boolean,
): CertificateStatus[] {
  const soonest = new Map<string, Validity>();
  for (const client of clients.toSorted((a, b) => b.expires - a.expires)) {
    for (const name of client.names.filter(isListed)) soonest.set(name, client);
  }
  return [...soonest].map(([name, validity]) => statusOf("client", name, validity));
}
