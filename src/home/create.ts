// Writes a whole home or nothing, for "init" and "migrate".
import { lstatSync, mkdirSync, readdirSync, rmdirSync, rmSync, statSync } from "node:fs";
import { hostname, networkInterfaces } from "node:os";
import { join, relative, resolve } from "node:path";
import { messageOf, PawlError } from "../common/errors.js";
import { createFile } from "../common/files.js";
import { checkHomeAccess } from "../config/access.js";
import { cosignerName } from "../config/cosigner-name.js";
import { parseConfig } from "../config/load.js";
import type { PublicKey } from "../keys/key.js";
import { addressOf } from "../keys/public-key.js";
import { type Floor, floorChange } from "../ledger/floors.js";
import type { Protocol } from "../ledger/protocol.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { openStore } from "../store/open.js";
import { certify, createAuthority, type KeyAndCertificate, newTlsKey } from "../tls/authority.js";
import { withLedger } from "./ledger.js";
import { operator } from "./operator.js";

export interface HomePlan {
  /** The text of pawl.toml. */
  readonly config: string;
  /** Secret files, by their path in the home. */
  readonly files: Readonly<Record<string, string>>;
  /** What the server's certificate names, beside loopback. */
  readonly grpcHost?: string;
  /** Issues the certificates, and its key stays out of the home. By default the home gets an authority of its own. */
  readonly authority?: KeyAndCertificate;
  /** A cosigner's ID, for the certificate with which it calls its peers. */
  readonly cosigner?: number;
  readonly states: readonly {
    protocol: Protocol;
    publicKey: PublicKey;
    chainId: string;
    kind: "init" | "import";
    floor: Floor;
  }[];
}

/** For failing before any question is asked. A folder that holds other things, such as a passphrase file, is fine. */
export function checkHomeIsFree(home: string, files: readonly string[] = []): void {
  checkHomeAccess(home, PawlError);
  const own = [
    "pawl.toml",
    "state.db",
    "state.db-wal",
    ...["ca", "server", "client"].flatMap((name) => [`tls/${name}.crt`, `tls/${name}.key`]),
  ];
  const taken = [...own, ...files].find((file) => exists(join(home, file)));
  if (!taken) return;
  throw new PawlError(
    `${join(home, taken)} already exists`,
    'Nothing was changed. To add a chain to this home, run "pawl validator add". ' +
      "Choose another --home only for another key or chain: two homes for one validator can double-sign.",
  );
}

export async function createHome(home: string, plan: HomePlan): Promise<void> {
  parseConfig(plan.config, home);
  checkHomeIsFree(home, Object.keys(plan.files));
  const files = { ...plan.files, ...(await tlsFiles(plan)) };
  const made: string[] = [];
  const hadWitness = exists(join(home, "seen"));
  const newFolders = [join(home, "keys"), join(home, "tls"), home].filter((folder) => !exists(folder));
  try {
    mkdirSync(home, { recursive: true, mode: 0o700 });
    // Each file is created exclusively, so of two commands that race, the one that loses stops at the first.
    for (const [file, content] of Object.entries(files)) {
      createFile(join(home, file), content, file.endsWith(".crt") ? 0o644 : 0o600);
      made.push(file);
    }
    made.push("state.db", "state.db-wal", "state.db-shm");
    await createStates(home, plan.states);
    // Last, since a home without it does not start.
    createFile(join(home, "pawl.toml"), plan.config);
  } catch (error) {
    for (const file of made) rmSync(join(home, file), { force: true });
    if (!hadWitness) rmSync(join(home, "seen"), { recursive: true, force: true });
    for (const folder of newFolders) if (exists(folder) && readdirSync(folder).length === 0) rmdirSync(folder);
    throw error instanceof PawlError
      ? error
      : new PawlError(`cannot make ${home}: ${messageOf(error)}`, "Choose another --home.");
  }
}

/** A file's path as the config should have it. A pipe will be gone when the daemon starts. */
export function lastingPath(file: string | undefined, home: string): string | undefined {
  if (file === undefined) return undefined;
  const path = resolve(file);
  if (/^\/(dev\/(fd|stdin)|proc\/)/.test(path) || !statSync(path, { throwIfNoEntry: false })?.isFile())
    return undefined;
  return path.startsWith(`${home}/`) ? relative(home, path) : path;
}

/** A server that listens on every address may be called by any of them. */
export function hostsFor(grpcHost = "127.0.0.1"): string[] {
  const addresses = (): string[] =>
    Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  const named = grpcHost === "0.0.0.0" || grpcHost === "::" ? [hostname(), ...addresses()] : [grpcHost];
  return [...new Set([...named, "localhost", "127.0.0.1", "::1"])];
}

async function tlsFiles({ grpcHost, authority: given, cosigner }: HomePlan): Promise<Record<string, string>> {
  const authority = given ?? (await createAuthority());
  const files: Record<string, string> = {
    "tls/ca.crt": authority.cert,
    ...(!given && { "tls/ca.key": authority.key }),
  };
  const asCosigner = cosigner === undefined ? [] : [{ name: cosignerName(cosigner) }];
  for (const subject of [{ name: "server", hosts: hostsFor(grpcHost) }, { name: "client" }, ...asCosigner]) {
    const key = newTlsKey();
    files[`tls/${subject.name}.key`] = key;
    files[`tls/${subject.name}.crt`] = await certify(authority, subject, key);
  }
  return files;
}

async function createStates(home: string, states: HomePlan["states"]): Promise<void> {
  const store = await openStore({ home }, { create: true });
  try {
    for (const { protocol, publicKey, chainId, kind, floor } of states) {
      const trail = new Trail(store, ledgerId(await addressOf(publicKey), chainId), protocol);
      const created = await withLedger(home, trail, (ledger) => ledger.create(floorChange(kind, floor, operator())));
      if (!created) throw new PawlError(`one key is listed twice for chain "${chainId}"`, "Give each source once.");
    }
  } finally {
    await store.close();
  }
}

function exists(path: string): boolean {
  try {
    return lstatSync(path) !== undefined;
  } catch {
    return false;
  }
}
