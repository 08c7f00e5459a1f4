import { isatty } from "node:tty";
import type { Command } from "commander";
import { toHex } from "../common/text.js";
import { type Config, checkServable } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { loadIdentity } from "../keys/identity.js";
import type { PublicKey } from "../keys/key.js";
import { readPublicKey } from "../keys/open.js";
import { addressOf } from "../keys/public-key.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { fetchStatus } from "../ops/admin.js";
import { checkCertificates } from "../ops/doctor/certificates.js";
import { checkChain, checkSigning } from "../ops/doctor/chain.js";
import { checkKey, checkState } from "../ops/doctor/custody.js";
import { checkDisk, checkModes } from "../ops/doctor/disk.js";
import { attempt, type Finding, fail, ok, warn } from "../ops/doctor/finding.js";
import { checkNodes } from "../ops/doctor/network.js";
import { checkReserve } from "../ops/doctor/reserve.js";
import type { Status } from "../ops/status.js";
import { checkKeys } from "../protocols/key-rules.js";
import { loadProtocol } from "../protocols/table.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { databasePath, readStore } from "../store/open.js";
import { SqliteStore } from "../store/sqlite/store.js";
import type { Store } from "../store/store.js";
import {
  type CommonOptions,
  homeOf,
  jsonOption,
  pickValidators,
  print,
  printJson,
  validatorOption,
  verb,
} from "./command.js";
import { askSecret } from "./secret.js";

const LOOK_CLOSER = "Check the file or address that this names.";

export function define(command: Command): void {
  verb(
    command,
    "Check the config, keys, state, disk, certificates, nodes and RPCs, and say how to fix each fault. " +
      "It signs no vote and dials no node's signer port, so it is safe beside a live signer. Exits 1 if a check fails.",
    "pawl doctor",
    "pawl doctor --json --validator hub",
  )
    .addOption(validatorOption())
    .addOption(jsonOption())
    .action(async (options: CommonOptions) => {
      const findings: Finding[] = [];
      let config: Config | undefined;
      const home = homeOf(options);
      const readConfig = async (): Promise<Finding[]> => {
        config = loadConfig(home);
        checkServable(config);
        return [ok("config", config.path)];
      };
      findings.push(...(await attempt("config", LOOK_CLOSER, readConfig)));
      if (config) findings.push(...(await examine({ ...config, validators: pickValidators(config, options) })));
      const count = (level: Finding["level"]): number => findings.filter((finding) => finding.level === level).length;
      process.exitCode = count("fail") > 0 ? 1 : 0;
      if (options.json) return printJson(findings);
      for (const { level, check, message, fix } of findings) {
        print(`${level === "ok" ? "ok  " : level.toUpperCase()}  ${check}: ${message}${fix ? `\n      ${fix}` : ""}`);
      }
      print(`\n${count("ok")} ok, ${count("warn")} to look at, ${count("fail")} failed.`);
    });
}

async function examine(config: Config): Promise<Finding[]> {
  const { home, grpc, validators, store: etcd } = config;
  const findings: Finding[] = [];
  const run = async (check: string, look: () => Finding[] | Promise<Finding[]>): Promise<void> => {
    findings.push(...(await attempt(check, LOOK_CLOSER, async () => look())));
  };

  let status: Status | undefined;
  await run("signer", async () => {
    status = await fetchStatus(home);
    if (!status) return [warn("signer", "not running", "Run: pawl start")];
    const problem = status.reload_problem;
    return [
      problem
        ? fail("signer", `its last reload was refused: ${problem}`, "Fix that, and reload again.")
        : ok("signer", `running as process ${status.pid}`),
    ];
  });
  await run("file modes", () => checkModes(config));
  if (etcd) await run("etcd", async () => (await import("../ops/doctor/etcd.js")).checkEtcd(etcd));
  else await run("disk", () => checkDisk(databasePath(home)));
  if (grpc) await run("certificates", () => checkCertificates(config, grpc, status?.certificates));

  const access = { home, ask: isatty(0) ? askSecret : undefined };
  const keys = new Map<string, { publicKey: PublicKey; address: Uint8Array }>();
  for (const key of new Set(validators.map(({ key }) => key))) {
    await run(`key ${key.name}`, async () => {
      const publicKey = await readPublicKey(key, access);
      keys.set(key.name, { publicKey, address: await addressOf(publicKey) });
      return checkKey(
        key,
        access,
        status?.validators.find((live) => live.key === key.name),
      );
    });
  }

  await run("use of keys", () => {
    const users = validators.map((validator) => ({ validator, publicKey: keys.get(validator.key.name)?.publicKey }));
    checkKeys(users.flatMap(({ validator, publicKey }) => (publicKey ? [{ validator, publicKey }] : [])));
    return [];
  });

  await run("store", () =>
    readStore(config, async (store) => {
      if (store instanceof SqliteStore) store.checkIntegrity();
      for (const { name, key, chain_id, protocol } of validators) {
        const [check, address] = [`state of ${name}`, keys.get(key.name)?.address];
        if (!address) continue;
        const trail = new Trail(store, ledgerId(address, chain_id), await loadProtocol(protocol));
        await run(check, () => checkState(home, trail, check));
      }
      return [ok("store", store.location)];
    }),
  );

  for (const validator of validators) {
    const { name, key, nodes, identity } = validator;
    const known = keys.get(key.name);
    const live = status?.validators.find((candidate) => candidate.name === name);
    if (live?.start_problem) {
      const fix = "Fix that, and it starts by itself. A passphrase or a PIN that must be typed takes a restart.";
      findings.push(fail(`validator ${name}`, `not started: ${live.start_problem}`, fix));
    }
    if (nodes.some(({ scheme }) => scheme !== "unix")) {
      await run(`identity of ${name}`, async () => [ok(`identity of ${name}`, await loadIdentity(identity).peerId())]);
    }
    await run(`nodes of ${name}`, () => checkNodes(validator, live));
    findings.push(...checkReserve(validator, live));
    // Only Tendermint has a chain watch, whose check includes this one.
    if (validator.protocol !== "tendermint") findings.push(...checkSigning({ config: validator, live }, live?.state));
    if (!known || validator.protocol !== "tendermint") continue;
    if (validator.cluster) {
      const { checkCosigners } = await import("../ops/doctor/cosigners.js");
      await run(`cosigners of ${name}`, () =>
        checkCosigners(validator, ledgerId(known.address, validator.chain_id), live),
      );
    }
    const examined = { config: validator, publicKey: known.publicKey, address: toHex(known.address), live };
    const checkWithState = async (store: Store): Promise<Finding[]> => {
      const trail = new Trail(store, ledgerId(known.address, validator.chain_id), tendermint);
      return checkChain({ ...examined, trail });
    };
    // A state that cannot be read has been reported above. The RPCs are still worth a look.
    await run(`rpc of ${name}`, () => readStore(config, checkWithState).catch(() => checkChain(examined)));
  }
  return findings;
}
