// Keys and sign state.

import { createLog } from "../../common/log.js";
import type { Config, KeyConfig } from "../../config/config.js";
import { isKeystore, readKeyFile } from "../../keys/key-file.js";
import { type AccessOptions, openKey } from "../../keys/open.js";
import { secretFileOf } from "../../keys/secret.js";
import { Ledger } from "../../ledger/ledger.js";
import { Witness } from "../../ledger/witness.js";
import { formatPosition } from "../../protocols/tendermint/messages.js";
import type { Store } from "../../store/store.js";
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
  const onToken = "module" in config;
  if (live?.key_problem)
    return [fail(check, live.key_problem, "Check the token and its connection; the signer keeps trying.")];
  if (live && onToken) return [ok(check, "the running signer has it open on its token")];

  const plain = !onToken && !isKeystore(await readKeyFile(config.file));
  const source = onToken
    ? ({ kind: "PIN", file: config.pin_file } as const)
    : ({ kind: "passphrase", file: config.passphrase_file } as const);
  if (!plain && !secretFileOf({ ...source, name, subject: name }) && (live || !access.ask)) {
    if (live) return [ok(check, "encrypted; the running signer has unlocked it")];
    return [warn(check, `not opened, for lack of its ${source.kind}`, "Run this in a terminal to be asked for it.")];
  }
  const key = await openKey(config, { ...access, log: createLog("error") });
  await key.close();
  if (plain) return [warn(check, `${key.publicKey.algorithm}, not encrypted`, `Run: pawl keys passwd ${name}`)];
  return [ok(check, `${key.publicKey.algorithm}, ${onToken ? "and its token signs" : "and its passphrase is right"}`)];
}

export async function checkState({ home }: Config, store: Store, id: string, check: string): Promise<Finding[]> {
  const witness = new Witness(home, id);
  witness.close();
  const ledger = new Ledger(store, id);
  const state = await ledger.open();
  const position = formatPosition(state.position);
  const resume = 'Follow docs/recovery.md, which ends in "pawl resume".';
  if (state.halt)
    return [fail(check, `halted: ${state.halt.reason}`, state.halt.moved ? "Make [store] name that store." : resume)];
  if (witness.seen && (await ledger.hasLost(state, witness.seen))) {
    return [
      fail(check, `rolled back to ${position}: this signer has seen ${formatPosition(witness.seen.position)}`, resume),
    ];
  }
  return [ok(check, position)];
}
