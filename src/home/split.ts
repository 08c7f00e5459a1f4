// Turns one home into the homes of its cosigners, for "split". The source is closed before any of them exists, so
// there is no moment with two signers. A crash in between leaves it closed, and some of the new homes missing.
import { randomBytes } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { PawlError, SetupError, UsageError } from "../common/errors.js";
import { createFile, makeFolder } from "../common/files.js";
import { formatHostPort, type HostPort } from "../config/address.js";
import type { Config, KeyConfig, ValidatorConfig } from "../config/config.js";
import { parseConfig } from "../config/load.js";
import { encodeKeyFile, readKeyFile, unlock } from "../keys/key-file.js";
import { wipe } from "../keys/memory.js";
import type { PrivateKey } from "../keys/private-key.js";
import type { AskSecret } from "../keys/secret.js";
import { isSafeThreshold, MAX_COSIGNERS } from "../keys/share.js";
import { type Floor, handOver, takeBack } from "../ledger/floors.js";
import { deal } from "../threshold/deal.js";
import type { Asker } from "./checks/doubt.js";
import { TO_COSIGNERS } from "./checks/take-back.js";
import { createHome, lastingPath } from "./create.js";
import { haltIfBehindChain } from "./handover.js";
import { identified, onLedger, type Resident } from "./ledger.js";
import { operator } from "./operator.js";
import { authorityFor, layOutCosigner, shareFileOf } from "./split-layout.js";

export interface SplitSettings {
  readonly threshold: number;
  readonly cosigners: readonly HostPort[];
  readonly out: string;
  readonly passphraseFile?: string;
}

export interface SplitPrompts extends Asker {
  readonly ask: AskSecret;
  newPassphrase(): Promise<string | undefined>;
}

export interface Closed extends Resident {
  readonly floor: Floor;
}

export const authorityKeyPath = (out: string): string => join(out, "ca.key");

/** Gives the validators, with the floors that every cosigner starts from. */
export async function splitHome(
  config: Config,
  validators: readonly ValidatorConfig[],
  settings: SplitSettings,
  prompts: SplitPrompts,
): Promise<Closed[]> {
  const { threshold, cosigners, out } = settings;
  checkCluster(settings);
  if (validators.length === 0) throw new SetupError(`${config.path} has no validator`, "There is nothing to split.");
  const homes = cosigners.map((_, index) => join(out, `${index + 1}`));
  const taken = [...homes, authorityKeyPath(out)].find((path) => existsSync(path));
  if (taken) throw new PawlError(`${taken} already exists`, "Nothing was changed. Choose another --out.");

  const shares = new Map<KeyConfig, PrivateKey[]>();
  const residents: Resident[] = [];
  for (const validator of validators) {
    const dealt = shares.get(validator.key) ?? (await dealKey(validator.key, settings, prompts.ask));
    shares.set(validator.key, dealt);
    const one = { config, ...(await identified(validator, (dealt[0] as PrivateKey).publicKey)) };
    await checkOpen(one, prompts);
    residents.push(one);
  }

  // All that can fail for a cause that the operator can mend comes before the source is closed.
  const passphrase = await prompts.newPassphrase();
  const authority = await authorityFor(config);
  const plans = [];
  for (const [index, home] of homes.entries()) {
    const passphraseFile = lastingPath(settings.passphraseFile, home);
    const plan = layOutCosigner(config, validators, { id: index + 1, cosigners, passphraseFile, authority });
    parseConfig(plan.config, home);
    for (const [key, dealt] of shares) {
      plan.files[shareFileOf(key)] = await encodeKeyFile(dealt[index] as PrivateKey, passphrase);
    }
    plans.push({ home, plan });
  }
  createFile(authorityKeyPath(out), authority.key);

  const to = `${TO_COSIGNERS} (${threshold} of ${cosigners.length}, split ${randomBytes(4).toString("hex")})`;
  const closed: Closed[] = [];
  try {
    for (const one of residents) closed.push({ ...one, floor: await close(one, to) });
    const states = closed.map(
      ({ protocol, publicKey, validator, floor }) =>
        ({ protocol, publicKey, chainId: validator.chain_id, kind: "import", floor }) as const,
    );
    for (const { home, plan } of plans) {
      makeFolder(home);
      await createHome(home, { ...plan, states });
    }
    return closed;
  } catch (error) {
    // Only once no share is left may the source sign again.
    for (const path of [...homes, authorityKeyPath(out)]) rmSync(path, { recursive: true, force: true });
    for (const one of closed) await onLedger(one, (ledger) => takeBack(ledger, one.floor, operator()));
    throw error;
  }
}

function checkCluster({ threshold, cosigners }: SplitSettings): void {
  const count = cosigners.length;
  if (count < 2 || count > MAX_COSIGNERS) {
    throw new UsageError(
      `a key is split among 2 to ${MAX_COSIGNERS} cosigners, not ${count}`,
      "Give --cosigner for each.",
    );
  }
  if (!isSafeThreshold(threshold, count)) {
    throw new UsageError(
      `the threshold must be above half of the ${count} cosigners and no more than all of them, not ${threshold}`,
      `Give --threshold from ${Math.floor(count / 2) + 1} to ${count}. With half or fewer, two groups could double-sign.`,
    );
  }
  const addresses = cosigners.map(formatHostPort);
  const twice = addresses.find((address, index) => addresses.indexOf(address) < index);
  if (twice) throw new UsageError(`the cosigner ${twice} is given twice`, "Give each an address of its own.");
  if (cosigners.some(({ host }) => host === "0.0.0.0" || host === "::")) {
    throw new UsageError("0.0.0.0 and :: are no cosigner's address", "Give the address at which the others reach it.");
  }
}

async function dealKey(key: KeyConfig, { threshold, cosigners }: SplitSettings, ask: AskSecret): Promise<PrivateKey[]> {
  const unfit = (fault: string): SetupError =>
    new SetupError(
      `the key "${key.name}" ${fault}`,
      "Only a whole Ed25519 key in a file can be split. Pick one with --validator.",
    );
  if (key.kind !== "file") throw unfit("is not in a file");
  const file = await readKeyFile(key.file);
  if (file.sharing) throw unfit("is a share already");
  if (file.publicKey.algorithm !== "ed25519") throw unfit(`is ${file.publicKey.algorithm}`);
  const whole = await unlock(file, { name: key.name, file: key.passphrase_file, ask });
  try {
    return deal(whole, threshold, cosigners.length);
  } finally {
    wipe(whole.secret);
  }
}

/** A halt would be lost, and a validator that has left has another signer already. */
function checkOpen(one: Resident, asker: Asker): Promise<void> {
  const { name } = one.validator;
  if (one.validator.protocol !== "tendermint") {
    throw new SetupError(`${name} is not a Tendermint validator`, "Pick one that is with --validator.");
  }
  return onLedger(one, async (ledger) => {
    if ((await ledger.open()).standing.name === "open") await haltIfBehindChain(one, ledger, asker);
    const { standing } = await ledger.reconcile();
    if (standing.name === "open") return;
    throw new SetupError(
      `${name} cannot be split: ${standing.reason}`,
      standing.name === "halted"
        ? 'Fix that, and run "pawl resume" first.'
        : 'Splitting it here would make a second signer. To split it anew, see "Going back" in docs/threshold.md.',
    );
  });
}

/** `to` is this split's alone, so of two that race, only the one whose entry closed the source goes on. */
function close(one: Resident, to: string): Promise<Floor> {
  return onLedger(one, async (ledger) => {
    const floor = await handOver(ledger, to, operator());
    const { standing, kind, detail } = await ledger.trail.read();
    const wasHalted = kind === "handover" && detail !== undefined;
    if (standing.name === "handed_over" && standing.to === to && !wasHalted) return floor;
    throw new PawlError(
      `${one.validator.name} was halted or handed over while it was being split`,
      'No cosigner was made. See "pawl audit list" for what happened.',
    );
  });
}
