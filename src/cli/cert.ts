import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { PawlError, SetupError, UsageError } from "../common/errors.js";
import { createFile, replaceFile } from "../common/files.js";
import { configPath, loadConfig } from "../config/load.js";
import { certify, createAuthority, DEFAULT_DAYS, type KeyAndCertificate, newTlsKey } from "../tls/authority.js";
import { daysLeft, hostsOf, nameOf, readCertificates, readPem, readTlsMaterial } from "../tls/files.js";
import { many } from "./addresses.js";
import { type CommonOptions, homeOf, jsonOption, note, print, printJson, table, verb } from "./command.js";

interface IssueOptions extends CommonOptions {
  readonly host?: string[];
  readonly days: number;
  readonly renew?: boolean;
  readonly out?: string;
}

export function define(command: Command): void {
  command.description("Issue and list the TLS certificates of the home's own authority.");
  command.addHelpText("after", "\nExamples:\n  pawl cert issue sentry-1 --out ./sentry-1\n  pawl cert list");
  verb(
    command.command("issue"),
    "Write tls/NAME.crt and tls/NAME.key. List a client's NAME under a validator's clients, then reload.",
    "pawl cert issue sentry-1 --out ./sentry-1",
    "pawl cert issue client --renew",
    "pawl cert issue server --renew --host 10.0.0.2 --host signer.internal",
  )
    .argument("<name>", "the certificate's name", parseName)
    .option("--host <host>", "make it a server's, for this name or address; may be repeated", many(parseHost))
    .option("--days <days>", "how long it is valid", parseDays, DEFAULT_DAYS)
    .option("--renew", "replace the certificate of that name, keeping its key and, unless given anew, its hosts")
    .option("--out <dir>", "also write ca.crt, client.crt and client.key there, for a node or a bridge")
    .action(issue);
  verb(command.command("list"), "List the certificates in tls/.", "pawl cert list --json")
    .addOption(jsonOption())
    .action(list);
}

function parseName(name: string): string {
  if (/^[a-z0-9][\w.-]{0,63}$/i.test(name) && name.toLowerCase() !== "ca") return name;
  throw new InvalidArgumentError('Use up to 64 letters, digits, dots, dashes and underscores, and not "ca".');
}

function parseHost(host: string): string {
  if (isIP(host) || /^(\*\.)?[\w.-]+$/.test(host)) return host;
  throw new InvalidArgumentError("Give a host name or an IP address, with no port.");
}

function parseDays(text: string): number {
  if (/^[1-9]\d{0,3}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number from 1 to 9999.");
}

function tlsFolder(options: CommonOptions): string {
  const home = homeOf(options);
  if (!existsSync(configPath(home))) loadConfig(home);
  return join(home, "tls");
}

async function issue(name: string, options: IssueOptions): Promise<void> {
  const folder = tlsFolder(options);
  const [certPath, keyPath] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  if (!options.renew && (existsSync(certPath) || existsSync(keyPath))) {
    throw new PawlError(`"${name}" exists already in ${folder}`, "Add --renew to renew it, or choose another name.");
  }
  const old = options.renew ? readCertificates(certPath)[0] : undefined;
  const hosts = options.host ?? (old && hostsOf(old));
  if (name === "server" && !hosts)
    throw new UsageError("a server's certificate needs --host", "Give the name or address that nodes call.");
  if (options.out !== undefined && hosts)
    throw new UsageError("--out is for a client's certificate", "Leave out --out or --host.");
  const key = old ? undefined : newTlsKey();
  const outKey = options.out === undefined ? undefined : (key ?? readPem(keyPath, "TLS key", true));
  const outKeyPath = join(options.out ?? "", "client.key");
  if (outKey && existsSync(outKeyPath) && readPem(outKeyPath, "TLS key") !== outKey) {
    throw new PawlError(`${outKeyPath} holds another key`, "Nothing was written. Choose another --out.");
  }

  const authority = await authorityIn(folder);
  const cert = await certify(authority, { name, hosts, days: options.days }, key ?? `${old}`);
  if (key) createFile(keyPath, key);
  replaceFile(certPath, cert, 0o644);
  print(`Wrote ${certPath}, valid for ${options.days} days.`);
  if (options.out !== undefined && outKey) {
    if (!existsSync(outKeyPath)) createFile(outKeyPath, outKey);
    replaceFile(join(options.out, "client.crt"), cert, 0o644);
    replaceFile(join(options.out, "ca.crt"), authority.cert, 0o644);
    print(`Wrote ca.crt, client.crt and client.key in ${options.out}.`);
  }
  if (hosts) note("Reload the signer (SIGHUP) to serve it.");
  else
    note(
      old
        ? "Copy it to its client, and reload or restart that."
        : `Add "${name}" to a validator's clients, then reload the signer (SIGHUP).`,
    );
}

async function authorityIn(folder: string): Promise<KeyAndCertificate> {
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
  print(`Made a new authority, ${cert}.`);
  return authority;
}

function list(options: CommonOptions): void {
  const folder = tlsFolder(options);
  const files = existsSync(folder)
    ? readdirSync(folder)
        .filter((file) => file.endsWith(".crt"))
        .sort()
    : [];
  const all = files.flatMap((file) =>
    readCertificates(join(folder, file)).map((certificate) => ({ file, ...describe(certificate) })),
  );
  if (options.json) printJson(all);
  else {
    const rows = all.map((c) => [
      c.file,
      c.name,
      c.role,
      c.serial,
      c.expires.slice(0, 10),
      `${c.days_left}`,
      c.hosts?.join(" ") ?? "",
    ]);
    print(table([["FILE", "NAME", "ROLE", "SERIAL", "EXPIRES", "DAYS LEFT", "HOSTS"], ...rows]));
  }
}

function describe(
  certificate: X509Certificate,
): Record<"name" | "role" | "serial" | "expires", string> & { days_left: number; hosts?: string[] } {
  const hosts = hostsOf(certificate);
  return {
    name: nameOf(certificate),
    role: certificate.ca ? "ca" : hosts ? "server" : "client",
    serial: certificate.serialNumber,
    expires: new Date(certificate.validTo).toISOString(),
    days_left: daysLeft(certificate.validTo),
    hosts,
  };
}
