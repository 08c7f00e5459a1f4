import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import type { Config, GrpcConfig, ThresholdConfig } from "../../config/config.js";
import { cosignerName } from "../../config/cosigner-name.js";
import { endsSoon, type Validity, validityOf } from "../../tls/expiry.js";
import { hostsOf, isRevoked, nameOf, readCertificates, readTlsMaterial } from "../../tls/files.js";
import { namesOf, vouches } from "../../tls/trust.js";
import { validityIn } from "../certificates.js";
import type { CertificateStatus } from "../status.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const RENEW_CA = "Make a new authority and certificates: see docs/connecting.md.";
const RENEW_ELSEWHERE = "Renew it where it was issued, then reload the bridge or restart the node.";

/** `inUse` is what the running signer sees. A client's certificate from another authority is known only that way. */
export function checkCertificates(
  { home, validators, threshold }: Config,
  grpc: GrpcConfig,
  inUse: readonly CertificateStatus[] = [],
): Finding[] {
  readTlsMaterial({ ...grpc, ca: grpc.client_ca });
  const authorities = readCertificates(grpc.client_ca);
  const [server] = readCertificates(grpc.cert);
  const folder = join(home, "tls");
  const files = existsSync(folder) ? readdirSync(folder).map((file) => join(folder, file)) : [];
  const chains = files.filter((file) => file.endsWith(".crt") && file !== grpc.cert).map(readCertificates);

  const clients = [...new Set(validators.flatMap(({ clients }) => clients))].map((name) => {
    const check = `client ${name}`;
    const chain = chains.find(([leaf]) => namesOf(leaf).includes(name) && !leaf.ca);
    if (!chain) {
      const connected = inUse.find((one) => one.role === "client" && one.name === name);
      if (connected) return checkDates(check, validityIn(connected), RENEW_ELSEWHERE);
      return warn(
        check,
        `no certificate in ${folder} has this name`,
        `If it was issued elsewhere, check again while it is connected. Otherwise run: pawl cert issue ${name}`,
      );
    }
    const [certificate] = chain;
    const renew = `Run: pawl cert issue ${name} --renew`;
    if (!vouches(authorities, chain)) return fail(check, `${grpc.client_ca} does not vouch for it`, renew);
    if (isRevoked(certificate.serialNumber, grpc.revoked)) {
      return fail(check, "its certificate is in grpc.revoked", "Issue one under a new name, and list that in clients.");
    }
    return checkDates(check, validityOf(certificate), renew);
  });
  return [
    ...authorities.map((authority) => checkDates(`authority ${nameOf(authority)}`, validityOf(authority), RENEW_CA)),
    checkDates("server certificate", validityOf(server), "Run: pawl cert issue server --renew"),
    checkHost(server, grpc.listen.host),
    ...clients,
    ...(threshold ? [checkCosigner(threshold)] : []),
  ];
}

function checkCosigner(threshold: ThresholdConfig): Finding {
  readTlsMaterial(threshold);
  const [check, name] = ["cosigner certificate", cosignerName(threshold.id)];
  const [certificate] = readCertificates(threshold.cert);
  const renew = `Run: pawl cert issue ${name} --renew`;
  if (!namesOf(certificate).includes(name)) return fail(check, `${threshold.cert} does not name ${name}`, renew);
  return checkDates(check, validityOf(certificate), renew);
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

function checkDates(check: string, validity: Validity, fix: string): Finding {
  const { starts, expires } = validity;
  const date = (time: number): string => new Date(time).toISOString();
  if (starts > Date.now()) return fail(check, `not valid until ${date(starts)}`, "Set this machine's clock.");
  if (expires < Date.now()) return fail(check, `expired on ${date(expires)}`, fix);
  const [count, unit] = timeUntil(expires);
  return endsSoon(validity)
    ? warn(check, `expires in ${count} ${unit}`, fix)
    : ok(check, `valid for ${count} more ${unit}`);
}

function timeUntil(time: number): [count: number, unit: string] {
  const minutes = Math.floor((time - Date.now()) / 60_000);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return [Math.floor(hours / 24), "days"];
  return hours >= 2 ? [hours, "hours"] : [minutes, "minutes"];
}
