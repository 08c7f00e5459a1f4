// Whom grpc.client_ca vouches for, and by what names.
import type { X509Certificate } from "node:crypto";
import { validityOf } from "./expiry.js";

/** OpenSSL's X509_CERT_AUX, which follows a certificate and says "trusted for client authentication". */
const TRUSTED_FOR_CLIENTS = Buffer.from("300c300a06082b06010505070302", "hex");

/**
 * PEM for a TLS server's `ca`. OpenSSL ends a chain only at a root, unless an authority is marked as trusted. Giving it
 * the root instead would let in the clients of every other authority under that root.
 */
export function asTrustAnchor(authority: X509Certificate): string {
  if (!authority.ca || authority.checkIssued(authority)) return authority.toString();
  const base64 = Buffer.concat([authority.raw, TRUSTED_FOR_CLIENTS]).toString("base64");
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${base64.match(/.{1,64}/g)?.join("\n")}\n-----END TRUSTED CERTIFICATE-----\n`;
}

/**
 * Whether signatures lead from the first of `chain`, through the others in order, to an authority that is in date.
 * This comes on top of OpenSSL's check, which passes over a marked authority's dates and is not repeated at a reload.
 */
export function vouches(authorities: readonly X509Certificate[], chain: readonly X509Certificate[]): boolean {
  const [link, issuer] = chain;
  if (!link) return false;
  const current = authorities.filter(isInDate);
  if (current.some((authority) => authority.raw.equals(link.raw) || isIssuer(authority, link))) return true;
  return issuer?.ca === true && isIssuer(issuer, link) && vouches(current, chain.slice(1));
}

const isIssuer = (issuer: X509Certificate, link: X509Certificate): boolean =>
  link.checkIssued(issuer) && link.verify(issuer.publicKey);

function isInDate(certificate: X509Certificate): boolean {
  const { starts, expires } = validityOf(certificate);
  return starts <= Date.now() && Date.now() <= expires;
}

/** What `clients` may call a certificate: its common name, unless it has several, then its DNS and URI names. */
export function namesOf(certificate: X509Certificate): string[] {
  const common: unknown = certificate.toLegacyObject().subject?.CN;
  // Node.js writes a name that has a comma or a quote as a JSON string, with the comma escaped, so none can pose as two.
  const alternatives = (certificate.subjectAltName ?? "")
    .split(", ")
    .flatMap((entry) => /^(?:DNS|URI):(.+)$/.exec(entry)?.[1] ?? [])
    .map((name): string => (name.startsWith('"') ? JSON.parse(name) : name));
  return [...new Set([...(typeof common === "string" ? [common] : []), ...alternatives])];
}
