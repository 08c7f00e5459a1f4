// Keys and sign state.

import { createLog } from "../../common/log.js";
import type { KeyConfig } from "../../config/config.js";
import { isKeystore, readKeyFile } from "../../keys/key-file.js";
import { type AccessOptions, openKey } from "../../keys/open.js";
import { secretFileOf } from "../../keys/secret.js";
import type { Trail } from "../../ledger/trail.js";
import { lossOf, readSighting } from "../../ledger/witness.js";
import { WAYS_ON } from "../problems.js";
import type { ValidatorStatus } from "../status.js";
import { type Finding, fail, ok, warn } from "./finding.js";

/** Opening a token makes it sign a test message, which is no vote. */
export async function checkKey(
  config: KeyConfig,
  access: AccessOptions,
  live: ValidatorStatus | undefined,
): Promise<Finding[]> {
  const { name } = config;
  const check = `key ${name}`;
  if (config.kind === "vault" || config.kind === "aws") return [await checkServiceKey(config, access, live, check)];
  const onToken = config.kind === "token";
  if (live?.key_problem) {
    const fix = onToken
      ? "Check the token and its connection; the signer keeps trying."
      : "Check the key file and its passphrase.";
    return [fail(check, live.key_problem, fix)];
  }
  if (live && onToken) return [ok(check, "the running signer has it open on its token")];

  const plain = !onToken && !isKeystore(await readKeyFile(config.file));
  const source = onToken
    ? ({ kind: "PIN", file: config.pin_file } as const)
    : ({ kind: "passphrase", file: config.passphrase_file } as const);
  if (!plain && !secretFileOf({ ...source, name, subject: name }) && (live || !access.ask)) {
    if (live) return [ok(check, "encrypted; the running signer has unlocked it")];
    return [warn(check, `not opened, for lack of its ${source.kind}`, "Run this in a terminal to be asked for it.")];
  }
  const key = await openKey(config, { ...access, log: createLog("error"), trial: true });
  await key.close();
  if (plain) return [warn(check, `${key.publicKey.algorithm}, not encrypted`, `Run: pawl keys passwd ${name}`)];
  return [ok(check, `${key.publicKey.algorithm}, ${onToken ? "and its token signs" : "and its passphrase is right"}`)];
}

/** The running signer is believed, since it may have credentials that this shell lacks. */
async function checkServiceKey(
  config: KeyConfig,
  access: AccessOptions,
  live: ValidatorStatus | undefined,
  check: string,
): Promise<Finding> {
  if (live?.key_problem) return fail(check, live.key_problem, "Check the service; the signer keeps trying.");
  if (live) return ok(check, "the running signer reaches it in its service");
  const key = await openKey(config, { ...access, log: createLog("error"), trial: true });
  await key.close();
  return ok(check, `${key.publicKey.algorithm}, and its service signs`);
}

export async function checkState(home: string, trail: Trail, check: string): Promise<Finding[]> {
  const seen = readSighting(home, trail.id, trail.protocol);
  const state = await trail.open();
  const { standing } = state;
  if (standing.name !== "open") return [fail(check, `halted: ${standing.reason}`, WAYS_ON[standing.name])];
  const loss = await lossOf(trail, state, seen);
  return [loss ? fail(check, loss, WAYS_ON.halted) : ok(check, trail.protocol.format(state.position))];
}
