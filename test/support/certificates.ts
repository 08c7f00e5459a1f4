// Certificates as other authorities issue them: through intermediates, with any names and any dates.
import "reflect-metadata";
import { createPrivateKey, createPublicKey, webcrypto } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import * as x509 from "@peculiar/x509";
import { newTlsKey } from "../../src/tls/authority.js";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** `names` are like `{ type: "url", value }`. It is valid from `age` ago, for `left` more. Without `issuer`, a root. */
export async function issue(issuer, { name = "", names = [], ca = false, age = HOUR, left = 365 * DAY }) {
  const key = newTlsKey();
  const publicKey = new x509.PublicKey(createPublicKey(key).export({ type: "spki", format: "der" }));
  const der = createPrivateKey(issuer?.key ?? key).export({ type: "pkcs8", format: "der" });
  const subject = name ? [{ CN: [name] }] : [];
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer ? new x509.X509Certificate(issuer.cert).subjectName : subject,
    notBefore: new Date(Date.now() - age),
    notAfter: new Date(Date.now() + left),
    publicKey,
    signingKey: await webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(ca, undefined, true),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names, !name)] : []),
    ],
  });
  return { key, cert: `${certificate.toString("pem").trimEnd()}\n` };
}

export const authorityOf = (home) => ({
  cert: readFileSync(home.path("tls/ca.crt"), "utf8"),
  key: readFileSync(home.path("tls/ca.key"), "utf8"),
});

/** Writes NAME.crt and NAME.key under `folder` of the home, and gives what `home.client` takes. */
export function install(home, name, { cert, key }, folder = "tls") {
  const files = { ca: home.tls().ca, cert: home.path(folder, `${name}.crt`), key: home.path(folder, `${name}.key`) };
  writeFileSync(files.cert, cert);
  writeFileSync(files.key, key, { mode: 0o600 });
  return files;
}

/** Gives the server a certificate that was issued two years ago, and has `days` left. */
export async function ageServerCertificate(home, days, host = { type: "ip", value: "127.0.0.1" }) {
  const subject = { name: "server", names: [host], age: 730 * DAY, left: days * DAY };
  install(home, "server", await issue(authorityOf(home), subject));
}
