import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { messageOf, SetupError } from "../common/errors.js";
import { readText } from "../common/files.js";
import { namesOf } from "./trust.js";

/** One end's side of mutual TLS, as PEM text. */
export interface TlsMaterial {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
}

export function parseCertificates(pem: string, path: string): [X509Certificate, ...X509Certificate[]] {
  try {
    const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g) ?? [];
    const [first, ...rest] = blocks.map((block) => new X509Certificate(block));
    if (first) return [first, ...rest];
  } catch {
    // Reported below, like a file with no certificate.
  }
  throw new SetupError(`${path} is not a whole PEM certificate`, 'Copy it again, or make one with "pawl cert issue".');
}

/** PEM as OpenSSL wants it, whatever spaces and blank lines an editor added. */
export const readPem = (path: string, what: string, secret = false): string =>
  `${readText(path, what, { secret })
    .trim()
    .replace(/\s*\n\s*/g, "\n")}\n`;

export const readCertificates = (path: string): [X509Certificate, ...X509Certificate[]] =>
  parseCertificates(readPem(path, "certificate"), path);

/** Reads the three files and checks that they work together. An empty CA file would mean "trust the public roots". */
export function readTlsMaterial(paths: TlsMaterial): TlsMaterial {
  const material = {
    ca: readCertificates(paths.ca).join(""),
    cert: readCertificates(paths.cert).join(""),
    key: readPem(paths.key, "TLS key", true),
  };
  const unusable = (fault: string): SetupError =>
    new SetupError(`${paths.key} ${fault}`, 'Copy the pair again, or make a new one with "pawl cert issue".');
  let key: KeyObject;
  try {
    key = createPrivateKey(material.key);
  } catch {
    throw unusable("is not a whole, unencrypted PEM private key");
  }
  if (!new X509Certificate(material.cert).checkPrivateKey(key)) throw unusable(`is not the key of ${paths.cert}`);
  try {
    createSecureContext(material);
  } catch (error) {
    throw unusable(`cannot be used for TLS: ${messageOf(error)}`);
  }
  return material;
}

export const nameOf = (certificate: X509Certificate): string => namesOf(certificate)[0] ?? "";

export const daysLeft = (validTo: string): number => Math.floor((Date.parse(validTo) - Date.now()) / 86_400_000);

/** The names and addresses that a server's certificate is good for. */
export const hostsOf = (certificate: X509Certificate): string[] | undefined =>
  certificate.subjectAltName?.split(", ").flatMap((name) => /^(?:DNS|IP Address):(.+)$/.exec(name)?.[1] ?? []);

/** Serial numbers are upper-case hex, with or without leading zeros. */
export const isRevoked = (serial: string, revoked: readonly string[]): boolean =>
  revoked.some((listed) => listed.replace(/^0+/, "") === serial.replace(/^0+/, ""));
