import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import type { Config, GrpcConfig } from "../../config/config.js";
import {
  daysLeft,
  EXPIRY_WARNING_DAYS,
  hostsOf,
  isRevoked,
  nameOf,
  readCertificates,
  readTlsMaterial,
} from "../../tls/files.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const RENEW_CA = "Make a new authority and certificates: see docs/connecting.md.";

export function checkCertificates({ home, validators }: Config, grpc: GrpcConfig): Finding[] {
  readTlsMaterial({ ...grpc, ca: grpc.client_ca });
  const authorities = readCertificates(grpc.client_ca);
  const [server] = readCertificates(grpc.cert);
  const folder = join(home, "tls");
  const files = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith(".crt")) : [];
  const issued = files.map((file) => readCertificates(join(folder, file))[0]);

  const clients = [...new Set(validators.flatMap(({ clients }) => clients))].map((name) => {
    const check = `client ${name}`;
    const certificate = issued.find((candidate) => nameOf(candidate) === name && !candidate.ca);
    if (!certificate)
      return warn(
        check,
        `no certificate in ${folder} has this name`,
        `Unless it was issued elsewhere, run: pawl cert issue ${name}`,
      );
    const renew = `Run: pawl cert issue ${name} --renew`;
    if (!authorities.some(({ publicKey }) => certificate.verify(publicKey)))
      return fail(check, `${grpc.client_ca} does not vouch for it`, renew);
    if (isRevoked(certificate.serialNumber, grpc.revoked)) {
      return fail(check, "its certificate is in grpc.revoked", "Issue one under a new name, and list that in clients.");
    }
    return checkDates(check, certificate, renew);
  });
  return [
    ...authorities.map((authority) => checkDates(`authority ${nameOf(authority)}`, authority, RENEW_CA)),
    checkDates("server certificate", server, "Run: pawl cert issue server --renew"),
    checkHost(server, grpc.listen.host),
    ...clients,
  ];
}

function checkHost(server: X509Certificate, host: string): Finding {
  const names = `it names ${hostsOf(server)?.join(", ") || "no host"}`;
  if (host === "0.0.0.0" || host === "::") return ok("server name", `${names}; nodes must call one of these`);
  if (isIP(host) ? server.checkIP(host) : server.checkHost(host, { subject: "never" })) return ok("server name", names);
  return warn(
    "server name",
    `${names}, but not ${host}`,
    `Unless nodes call it by one of those, run: pawl cert issue server --renew --host ${host}`,
  );
}

function checkDates(check: string, { validFrom, validTo }: X509Certificate, fix: string): Finding {
  const days = daysLeft(validTo);
  if (Date.parse(validFrom) > Date.now())
    return fail(check, `not valid until ${validFrom}`, "Set this machine's clock.");
  if (days < 0) return fail(check, `expired on ${validTo}`, fix);
  return days < EXPIRY_WARNING_DAYS
    ? warn(check, `expires in ${days} days`, fix)
    : ok(check, `valid for ${days} more days`);
}
