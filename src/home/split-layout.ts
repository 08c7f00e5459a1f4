// The config and the files of one cosigner's home, from those of the home that is split.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { readConfigText, readText } from "../common/files.js";
import { formatHostPort, type HostPort, isLoopback } from "../config/address.js";
import type { Config, KeyConfig, ValidatorConfig } from "../config/config.js";
import { parseToml } from "../config/load.js";
import { type Fields, fieldsOf } from "../keys/fields.js";
import { createAuthority, type KeyAndCertificate } from "../tls/authority.js";
import { readCertificates, readTlsMaterial } from "../tls/files.js";
import type { HomePlan } from "./create.js";

const CLIENTS_CA = "tls/clients-ca.crt";

export interface Place {
  readonly id: number;
  readonly cosigners: readonly HostPort[];
  readonly passphraseFile?: string;
  readonly authority: KeyAndCertificate;
}

export const shareFileOf = ({ name }: KeyConfig): string =>
  `keys/${encodeURIComponent(name).replace(/^identity/, "share-$&")}.json`;

/** The source's own authority if its key is there, so that bridges and nodes keep their certificates. */
export async function authorityFor({ home }: Config): Promise<KeyAndCertificate> {
  const [cert, key] = [join(home, "tls/ca.crt"), join(home, "tls/ca.key")];
  if (!existsSync(cert) || !existsSync(key)) return createAuthority();
  return { key: readTlsMaterial({ ca: cert, cert, key }).key, cert: `${readCertificates(cert)[0]}` };
}

/** All but the shares and the states. */
export function layOutCosigner(
  source: Config,
  validators: readonly ValidatorConfig[],
  place: Place,
): Omit<HomePlan, "states"> & { files: Record<string, string> } {
  const { id, cosigners, passphraseFile, authority } = place;
  const address = cosigners[id - 1] as HostPort;
  // The tables as the operator wrote them, so that every setting goes along.
  const written = fieldsOf(parseToml(readConfigText(source.path), source.path));
  const tableOf = (validator: ValidatorConfig): Fields =>
    fieldsOf((written.validator as unknown[])[source.validators.indexOf(validator)]);
  const files: Record<string, string> = {};

  const identities = [...new Set(validators.map(({ identity }) => identity))];
  const identityFileOf = (path: string): string =>
    path === identities[0] ? "keys/identity.json" : `keys/identity-${identities.indexOf(path) + 1}.json`;
  for (const path of identities) if (existsSync(path)) files[identityFileOf(path)] = readText(path, "identity key");

  const clientCas = source.grpc ? readCertificates(source.grpc.client_ca).map(String) : [];
  const otherCas = clientCas.filter((cert) => cert !== authority.cert);
  if (otherCas.length > 0) files[CLIENTS_CA] = [authority.cert, ...otherCas].join("");

  const metrics = source.metrics && metricsAddress(source.metrics.listen, address, cosigners.slice(0, id - 1));
  const config = stringify({
    threshold: { id, cosigners: cosigners.map(formatHostPort) },
    grpc: {
      listen: formatHostPort(address),
      client_ca: otherCas.length > 0 ? CLIENTS_CA : undefined,
      revoked: fieldsOf(written.grpc).revoked,
    },
    metrics: metrics && { listen: formatHostPort(metrics) },
    log: written.log,
    audit: written.audit,
    key: Object.fromEntries(
      validators.map(({ key }) => [key.name, { file: shareFileOf(key), passphrase_file: passphraseFile }]),
    ),
    validator: validators.map((validator) => ({
      ...tableOf(validator),
      identity: identityFileOf(validator.identity),
      // A cosigner syncs every claim.
      reserve_heights: undefined,
    })),
  });
  return { config: `${config.trimEnd()}\n`, files, grpcHost: address.host, cosigner: id, authority };
}

/** The source's port on this cosigner's machine. Of several cosigners on one machine, only the first can have it. */
function metricsAddress(listen: HostPort, own: HostPort, earlier: readonly HostPort[]): HostPort | undefined {
  if (earlier.some(({ host }) => host === own.host || (isLoopback(host) && isLoopback(own.host)))) return undefined;
  const worksAnywhere = isLoopback(listen.host) || listen.host === "0.0.0.0" || listen.host === "::";
  return worksAnywhere ? listen : { host: own.host, port: listen.port };
}
