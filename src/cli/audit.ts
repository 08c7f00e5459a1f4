import { once } from "node:events";
import { type Command, InvalidArgumentError, Option } from "commander";
import { PawlError } from "../common/errors.js";
import { toJson } from "../common/text.js";
import { loadConfig } from "../config/load.js";
import { heightOf } from "../guard/position.js";
import { verifyTrail } from "../ledger/audit.js";
import type { Entry } from "../ledger/entry.js";
import { type Protocol, positionToJson } from "../ledger/protocol.js";
import { parseEntry, seqOfKey } from "../ledger/record.js";
import { ENTRY_KINDS, type EntryKind } from "../ledger/standing.js";
import { verifierFor } from "../protocols/definition.js";
import { readStore } from "../store/open.js";
import {
  type CommonOptions,
  homeOf,
  jsonOption,
  pickValidator,
  pickValidators,
  print,
  printJson,
  validatorOption,
  verb,
} from "./command.js";
import { identify, parseHeight, trailOf } from "./ledgers.js";

interface ListOptions extends CommonOptions {
  readonly kind?: EntryKind[];
  readonly caller?: string;
  readonly height?: bigint;
  readonly fromHeight?: bigint;
  readonly toHeight?: bigint;
  readonly since?: number;
  readonly until?: number;
}

export function define(command: Command): void {
  command.description("List and verify the audit trail.");
  command.addHelpText("after", "\nExamples:\n  pawl audit list --kind conflict\n  pawl audit verify");
  verb(
    command.command("list"),
    "Print the trail as JSON lines, oldest first.",
    "pawl audit list --kind conflict halt",
    "pawl audit list --from-height 1200 | tail",
  )
    .addOption(validatorOption())
    .addOption(new Option("--kind <kind...>", "only these kinds").choices(ENTRY_KINDS))
    .option("--caller <text>", "only callers that contain this text")
    .addOption(
      new Option("--height <height>", "only this height").argParser(parseHeight).conflicts(["fromHeight", "toHeight"]),
    )
    .option("--from-height <height>", "only this height and above", parseHeight)
    .option("--to-height <height>", "only this height and below", parseHeight)
    .option("--since <time>", "only from this time on", parseTime)
    .option("--until <time>", "only up to this time", parseTime)
    .addOption(jsonOption().hideHelp())
    .action(list);
  verb(
    command.command("verify"),
    "Check the trail's hash chain and every signature in it.",
    "pawl audit verify",
    "pawl audit verify --validator hub --head 9f86d081...",
  )
    .addOption(validatorOption())
    .option("--head <hash>", 'also require this entry, from an "audit head" line of the log')
    .addOption(jsonOption())
    .action(verify);
}

function parseTime(text: string): number {
  const time = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.test(text) ? Date.parse(text) : Number.NaN;
  if (Number.isNaN(time)) throw new InvalidArgumentError("Write a time as 2027-01-31 or 2027-01-31T14:00:00Z.");
  return time;
}

async function list(options: ListOptions): Promise<void> {
  const {
    kind,
    caller = "",
    height,
    fromHeight = height ?? 0n,
    toHeight = height,
    since = -Infinity,
    until = Infinity,
  } = options;
  const config = loadConfig(homeOf(options));
  await readStore(config, async (store) => {
    for (const validator of pickValidators(config, options)) {
      const trail = trailOf(await identify(config, validator), store);
      await trail.read();
      for await (const { key, text } of trail.rows([fromHeight])) {
        const entry = parseEntry(trail.protocol, text);
        if (!entry)
          throw new PawlError(`entry ${seqOfKey(key)} of ${validator.name} cannot be read`, 'Run "pawl audit verify".');
        const at = heightOf(entry.claim?.position ?? entry.position);
        const isPast = toHeight !== undefined && at > toHeight;
        // With several lanes, a later entry can be at a lower height.
        if (isPast && trail.protocol.maxLanes === 1) break;
        if (isPast || at < fromHeight) continue;
        const time = Date.parse(entry.time);
        if ((kind && !kind.includes(entry.kind)) || !entry.caller.includes(caller) || time < since || time > until)
          continue;
        const line = toJson({
          validator: validator.name,
          chain_id: validator.chain_id,
          ...describe(trail.protocol, entry),
        });
        if (!process.stdout.write(`${line}\n`)) await once(process.stdout, "drain");
      }
    }
  });
}

function describe(protocol: Protocol, entry: Entry): object {
  const { seq, time, kind, caller, claim, standing, detail, signBytes, signature, prev, hash } = entry;
  const reading = signBytes ? protocol.read?.(Buffer.from(signBytes, "base64")) : undefined;
  const what = reading?.details ?? (claim && { lane: claim.lane, value: claim.value });
  const position = positionToJson(protocol, claim?.position ?? entry.position);
  const halt = standing.name === "open" ? undefined : standing.reason;
  return { seq, time, kind, caller, ...position, ...what, sign_bytes: signBytes, signature, halt, detail, prev, hash };
}

async function verify(options: CommonOptions & { readonly head?: string }): Promise<void> {
  const config = loadConfig(homeOf(options));
  const validators = options.head === undefined ? pickValidators(config, options) : [pickValidator(config, options)];
  const verdicts = await readStore(config, async (store) => {
    const all = [];
    for (const validator of validators) {
      const identified = await identify(config, validator);
      const verdict = await verifyTrail(
        trailOf(identified, store),
        verifierFor(identified.protocol, identified.publicKey),
        validator.chain_id,
        options.head?.toLowerCase(),
      );
      all.push({ validator: validator.name, ok: !verdict.fault, ...verdict });
    }
    return all;
  });
  if (options.json) printJson(verdicts);
  for (const { validator, fault, first, head, signatures } of options.json ? [] : verdicts) {
    print(
      `${validator}: ${fault ?? `entries ${first} to ${head?.seq} and their ${signatures} signatures are sound; head ${head?.hash}`}`,
    );
  }
  if (verdicts.some(({ ok }) => !ok)) {
    throw new PawlError(
      "the audit trail is not as Pawl wrote it",
      "Treat the sign state as damaged: see docs/recovery.md.",
    );
  }
}
