import { type Command, Option } from "commander";
import { stringify } from "smol-toml";
import { UsageError } from "../common/errors.js";
import type { Config } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { type Added, addValidator } from "../home/add-validator.js";
import { editConfig } from "../home/edit-config.js";
import { freeKeyName } from "../home/extend.js";
import { needsTyping } from "../keys/open.js";
import { type CommonOptions, collect, homeOf, jsonOption, note, print, printJson, table, verb } from "./command.js";
import { DEFAULT_GRPC, keyAdvice, keyChoices, type Options, printSetup, promptsOf, validatorOptions } from "./init.js";
import { keysOf } from "./keys-home.js";
import { RELOAD_CANNOT_ASK } from "./secret.js";

interface AddOptions extends Options {
  readonly name?: string;
  readonly useKey?: string;
  readonly client?: string[];
}

export function define(command: Command): void {
  command.description("Add, remove and list the validators of a home. Your comments in pawl.toml are kept.");
  command.addHelpText("after", "\nExamples:\n  pawl validator list\n  pawl validator add --help");
  const adding = verb(
    command.command("add"),
    'Add a validator, with the options and the checks of "pawl init". One that was removed gets its key and its sign ' +
      'state back. Then run "pawl reload".',
    "pawl validator add --chain test-2 --node tcp://127.0.0.1:36659 --passphrase-file passphrase",
    "pawl validator add --chain hub-4 --key priv_validator_key.json --state priv_validator_state.json --client sentry-1",
    "pawl validator add --chain consumer-1 --use-key main --fresh --node tcp://127.0.0.1:46659",
  );
  validatorOptions(adding, "the validator's name")
    .option("--name <name>", "its name in logs and commands (default: the chain ID)")
    .addOption(new Option("--use-key <name>", "sign with a key that the home has").conflicts(["key", "module"]))
    .option("--client <name>", "a certificate that may call it (default with gRPC: client); may be repeated", collect)
    .action(add);
  verb(
    command.command("remove"),
    'Take a validator out of pawl.toml. Its key and its sign state are kept. It signs on until you run "pawl reload".',
    "pawl validator remove test-2 && pawl reload",
  )
    .argument("<name>", 'its name, as "pawl validator list" shows it')
    .action(remove);
  verb(command.command("list"), "List the validators in pawl.toml.", "pawl validator list --json")
    .addOption(jsonOption())
    .action(list);
}

async function add(options: AddOptions): Promise<void> {
  const config = loadConfig(homeOf(options));
  const isCalled = options.grpc || options.client || !(options.node || options.listen);
  const grpc = isCalled ? (options.grpc ?? config.grpc?.listen ?? DEFAULT_GRPC) : undefined;
  const choices = {
    ...options,
    ...keyChoices(options, freeKeyName(config, options.name ?? options.chain)),
    grpc,
    clients: grpc && (options.client ?? ["client"]),
  };
  const added = await addValidator(config, keysOf(config), choices, promptsOf(options));
  const { validator, protocol, state, hadKey } = added;

  print(`Added ${validator.name} to ${config.path}. Last position: ${protocol.format(state.position)}.`);
  print(hadKey ? `${keptLine(added)}\n` : "");
  await printSetup(added, grpc, config.home);
  print(`\nThen run: ${reloadCommand(options)}`);
  if (await needsTyping(validator.key)) note(RELOAD_CANNOT_ASK);
  if (state.standing.name !== "open") note(`Warning: it will not sign yet: ${state.standing.reason}`);
  if (!hadKey || options.key) note(keyAdvice(choices, validator.key));
}

const keptLine = ({ validator, hadState }: Added): string =>
  `It uses this home's key "${validator.key.name}"${hadState ? ", and the sign state that was kept for it" : ""}.`;

const reloadCommand = ({ home }: CommonOptions): string => `pawl reload${home ? ` --home ${homeOf({ home })}` : ""}`;

async function remove(name: string, options: CommonOptions): Promise<void> {
  const { config, key, removed } = await editConfig(homeOf(options), async (draft) => {
    const before = draft.config();
    const index = indexOf(before, name);
    const { rpc, ...removed } = draft.removeValidator(index);
    // Without the path, which may hold an access token.
    if (rpc) removed.rpc = before.validators[index]?.rpc.map((url) => new URL(url).origin);
    return { config: draft.config(), key: before.validators[index]?.key.name, removed };
  });
  print(`Removed ${name} from ${config.path}. Its settings were:\n\n${stringify(removed).trim()}\n`);
  print(`Its key "${key}" and its sign state are kept, and "pawl validator add" finds them again.`);
  if (removed.signed_ahead) note("Warning: if you add it again, put signed_ahead back first, or it can double-sign.");
  note(
    config.validators.length > 0
      ? `A running signer still signs for it until you run: ${reloadCommand(options)}`
      : "That was the last validator. A running signer still signs for it until you stop it.",
  );
}

function indexOf({ validators }: Config, wanted: string): number {
  const index = validators.findIndex(({ name }) => name === wanted);
  if (index >= 0) return index;
  throw new UsageError(`no validator is named "${wanted}"`, 'See "pawl validator list".');
}

function list(options: CommonOptions): void {
  const all = loadConfig(homeOf(options)).validators.map(
    ({ name, chain_id, protocol, key, nodes, listen, clients }) => ({
      name,
      chain_id,
      protocol,
      key: key.name,
      nodes: nodes.map(({ url }) => url),
      listen: listen?.url,
      clients,
    }),
  );
  const rows = all.map((v) => [
    v.name,
    v.chain_id,
    v.protocol,
    v.key,
    v.listen ?? v.nodes.join(" "),
    v.clients.join(" "),
  ]);
  if (options.json) printJson(all);
  else print(table([["NAME", "CHAIN", "PROTOCOL", "KEY", "NODES", "CLIENTS"], ...rows]));
}
