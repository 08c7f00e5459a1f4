import type { X509Certificate } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { PawlError, UsageError } from "../common/errors.js";
import { createFile, replaceFile } from "../common/files.js";
import { formatHostPort, type HostPort } from "../config/address.js";
import { checkConfigExists } from "../config/load.js";
import { authorityIn, certifyServer, plainHost, switchOn } from "../home/certificates.js";
import { editConfig } from "../home/edit-config.js";
import { certify, DEFAULT_DAYS, newTlsKey } from "../tls/authority.js";
import { daysLeft, hostsOf, nameOf, readCertificates, readPem } from "../tls/files.js";
import { listenArgument, many } from "./addresses.js";
import {
  type CommonOptions,
  collect,
  homeOf,
  jsonOption,
  note,
  pickValidator,
  print,
  printJson,
  table,
  verb,
} from "./command.js";

interface IssueOptions extends Pick<CommonOptions, "home"> {
  readonly validator?: string[];
  readonly grpc?: HostPort;
  readonly dropHost?: string[];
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
    'Write tls/NAME.crt and tls/NAME.key. It can also list the client and switch gRPC on. Then run "pawl reload".',
    "pawl cert issue sentry-1 --validator hub-4 --out ./sentry-1",
    "pawl cert issue sentry-1 --validator hub-4 --grpc 10.0.0.2:26659 --out ./sentry-1",
    "pawl cert issue client --renew",
    "pawl cert issue server --renew --host 10.0.0.2 --host signer.internal",
  )
    .argument("<name>", "the certificate's name", parseName)
    .option("--host <host>", "make it a server's, for this name or address; may be repeated", many(parseHost))
    .option("--days <days>", "how long it is valid", parseDays, DEFAULT_DAYS)
    .option("--renew", "replace the certificate of that name, keeping its key and its hosts; --host adds to them")
    .option("--drop-host <host>", "with --renew: leave this host out; may be repeated", many(parseHost))
    .option("--validator <name>", "list the client under this validator in pawl.toml; may be repeated", collect)
    .option("--grpc <host:port>", "serve gRPC here, and name that host in the server's certificate", listenArgument)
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

function tlsFolder(options: Pick<CommonOptions, "home">): string {
  const home = homeOf(options);
  checkConfigExists(home);
  return join(home, "tls");
}

async function issue(name: string, options: IssueOptions): Promise<void> {
  const { validator: validators = [], grpc } = options;
  if (validators.length === 0 && !grpc) return note(await write(name, options));
  const home = homeOf(options);
  const advice = await editConfig(home, async (draft) => {
    const config = draft.config();
    switchOn(draft, "grpc", grpc);
    for (const validator of validators) {
      draft.listClient(config.validators.indexOf(pickValidator(config, { validator })), name);
    }
    if (!draft.config().grpc) {
      throw new UsageError(
        "this home serves no gRPC, so no client could call",
        "Add --grpc HOST:PORT to switch it on.",
      );
    }
    const next = await write(name, options);
    if (grpc && !config.grpc) await certifyServer(home, grpc, print);
    return next;
  });
  if (grpc) print(`The config has gRPC on ${formatHostPort(grpc)}.`);
  if (validators.length > 0) print(`"${name}" is a client of ${validators.join(", ")}.`);
  note(validators.length > 0 ? 'Then run "pawl reload".' : advice);
}

/** A renewal keeps the hosts that are not named, since other nodes may call by them. */
function hostsAfter(old: X509Certificate | undefined, { host, dropHost = [] }: IssueOptions): string[] | undefined {
  const had = (old && hostsOf(old)) ?? [];
  const hosts = new Set([...(host ?? []), ...had].map(plainHost));
  for (const dropped of dropHost) {
    if (hosts.delete(plainHost(dropped)) && hosts.size > 0) continue;
    throw new UsageError(`${dropped} is not a host of that certificate, or is its last`, 'See "pawl cert list".');
  }
  return hosts.size > 0 ? [...hosts] : undefined;
}

/** Gives what the operator has left to do. */
async function write(name: string, options: IssueOptions): Promise<string> {
  const folder = tlsFolder(options);
  const [certPath, keyPath] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  if (!options.renew && (existsSync(certPath) || existsSync(keyPath))) {
    throw new PawlError(`"${name}" exists already in ${folder}`, "Add --renew to renew it, or choose another name.");
  }
  const old = options.renew ? readCertificates(certPath)[0] : undefined;
  const hosts = hostsAfter(old, options);
  if (options.validator && hosts)
    throw new UsageError("--validator is for a client's certificate", "Leave out --validator or --host.");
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

  const authority = await authorityIn(folder, print);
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
  if (hosts) return 'Run "pawl reload" to serve it.';
  if (old) return "Copy it to its client, and reload or restart that.";
  return `No validator lists "${name}" yet, unless you did that. To list it: pawl cert issue ${name} --renew --validator NAME`;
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
