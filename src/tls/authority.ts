// A home's own certificate authority. ECDSA P-256, which every TLS stack takes.
import "reflect-metadata";
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  webcrypto,
} from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 7_300;
export const DEFAULT_DAYS = 730;

/** As PEM text. */
export interface KeyAndCertificate {
  readonly cert: string;
  readonly key: string;
}

export interface Subject {
  readonly name: string;
  /** With hosts it is a server's certificate; without, a client's. */
  readonly hosts?: readonly string[];
  readonly days?: number;
}

export const newTlsKey = (): string =>
  generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" }).toString();

export async function createAuthority(): Promise<KeyAndCertificate> {
  const key = newTlsKey();
  // A name of its own, so that two authorities can share one bundle.
  const name = `Pawl CA ${randomBytes(4).toString("hex")}`;
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ];
  return {
    key,
    cert: await sign({ name, days: AUTHORITY_DAYS }, createPublicKey(key), [{ CN: [name] }], key, extensions),
  };
}

/** A certificate for the key that `holder` has: a private key, or the certificate that this one renews. */
export async function certify(authority: KeyAndCertificate, subject: Subject, holder: string): Promise<string> {
  const issuer = new x509.X509Certificate(authority.cert);
  const { hosts } = subject;
  const extensions: x509.Extension[] = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([hosts ? x509.ExtendedKeyUsage.serverAuth : x509.ExtendedKeyUsage.clientAuth]),
    await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
  ];
  if (hosts)
    extensions.push(
      new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }))),
    );
  return sign(subject, createPublicKey(holder), issuer.subjectName, authority.key, extensions);
}

async function sign(
  { name, days = DEFAULT_DAYS }: Subject,
  holder: KeyObject,
  issuer: x509.X509CertificateCreateParamsName,
  issuerKey: string,
  extensions: x509.Extension[],
): Promise<string> {
  const publicKey = new x509.PublicKey(holder.export({ type: "spki", format: "der" }));
  const der = createPrivateKey(issuerKey).export({ type: "pkcs8", format: "der" });
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [{ CN: [name] }],
    issuer,
    // A day early, for a peer whose clock is behind.
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + days * DAY_MS),
    publicKey,
    signingKey: await webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
    extensions: [...extensions, await x509.SubjectKeyIdentifierExtension.create(publicKey)],
  });
  return `${certificate.toString("pem").trimEnd()}\n`;
}
