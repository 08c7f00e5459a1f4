import { nameOf, parseCertificates, type TlsMaterial } from "../tls/files.js";
import type { CertificateStatus } from "./status.js";

export function ownCertificates({ cert, ca }: TlsMaterial): CertificateStatus[] {
  const describe = (role: "server" | "ca", pem: string): CertificateStatus[] =>
    parseCertificates(pem, role).map((one) => ({
      role,
      name: nameOf(one),
      expires: new Date(one.validTo).toISOString(),
    }));
  return [...describe("server", cert), ...describe("ca", ca)];
}

/** One for each name: that which ends first. */
export function clientCertificates(clients: readonly { name: string; expires: number }[]): CertificateStatus[] {
  const soonest = new Map(
    clients.toSorted((a, b) => b.expires - a.expires).map(({ name, expires }) => [name, expires]),
  );
  return [...soonest].map(([name, expires]) => ({ role: "client", name, expires: new Date(expires).toISOString() }));
}
