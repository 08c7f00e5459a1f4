// A tmkms.toml.
import { isAbsolute } from "node:path";
import { z } from "zod/v3";
import { readText } from "../../common/files.js";
import { toInteger } from "../../common/text.js";
import { parseToml } from "../../config/load.js";
import { readForeignKey } from "../../keys/key-file.js";
import { MAX_HEIGHT } from "../../protocols/tendermint/rules.js";
import {
  type Connection,
  type Found,
  fromWorkdir,
  isWanted,
  listOf,
  nonEmpty,
  type Reading,
  shaped,
  unusable,
} from "./source.js";

const VALIDATOR = z.object({
  chain_id: nonEmpty,
  addr: nonEmpty,
  secret_key: nonEmpty.optional(),
  max_height: z.unknown().transform(toInteger).pipe(z.bigint().min(1n).max(MAX_HEIGHT)).optional(),
  protocol_version: z.string().optional(),
});

const CONFIG = z.object({
  chain: z.array(z.object({ id: nonEmpty, state_file: nonEmpty.optional(), state_hook: z.unknown() })),
  validator: listOf(VALIDATOR),
  providers: z
    .object({
      softsign: listOf(
        z.object({
          chain_ids: z.array(nonEmpty),
          path: nonEmpty,
          key_type: z.enum(["consensus", "account"]).default("consensus"),
        }),
      ),
    })
    .passthrough()
    .default({}),
  tx_signer: z.unknown(),
});

export async function readTmkms(path: string, reading: Reading): Promise<Found[]> {
  const { warn, leave, workdir } = reading;
  const config = shaped(CONFIG, parseToml(readText(path, "config"), path), path);
  const { softsign, ...devices } = config.providers;
  for (const name of Object.keys(devices)) leave(`providers.${name}: its keys stay in the device; see docs/hsm.md`);
  if (config.tx_signer) leave("tx_signer: Pawl signs no transactions");
  for (const key of softsign) if (key.key_type === "account") leave(`${key.path}: an account key, not a validator's`);
  const keys = softsign.filter(({ key_type }) => key_type === "consensus");
  const stray = [...keys.flatMap(({ chain_ids }) => chain_ids), ...config.validator.map(({ chain_id }) => chain_id)];
  for (const id of stray) if (!config.chain.some((chain) => chain.id === id)) leave(`chain ${id}: it has no [[chain]]`);

  const found: Found[] = [];
  for (const { id: chainId, state_file = `${chainId}_priv_validator_state.json`, state_hook } of config.chain) {
    if (!isWanted(chainId, reading)) continue;
    const [key, second] = keys.filter(({ chain_ids }) => chain_ids.includes(chainId));
    if (second) throw unusable(path, `chain ${chainId} has two consensus keys`);
    if (!key) {
      leave(`chain ${chainId}: it has no key file. Once its key is set up, import its state from ${state_file}`);
      continue;
    }
    if (state_hook) leave(`the state_hook of ${chainId}: if it reports a greater height, run "pawl state raise"`);
    const stateFile = fromWorkdir(state_file, path, reading);
    if (workdir === undefined && !isAbsolute(state_file)) {
      warn(
        `tmkms keeps "${state_file}" in the folder where it runs. If ${stateFile} is not that file, give --workdir.`,
      );
    }
    const keyFile = fromWorkdir(key.path, path, reading);
    found.push({
      tool: "tmkms",
      chainId,
      key: await readForeignKey(keyFile, { warn }),
      keyFiles: [keyFile],
      stateFiles: [stateFile],
      connections: config.validator
        .filter(({ chain_id }) => chain_id === chainId)
        .map((validator) => connectionOf(validator, path, reading)),
    });
  }
  return found;
}

function connectionOf(validator: z.output<typeof VALIDATOR>, path: string, reading: Reading): Connection {
  const { addr, secret_key, max_height, protocol_version: version } = validator;
  const url = addr.replace(/^tcp:\/\/[^@]*@/, "tcp://");
  if (url !== addr) reading.leave(`the node ID in ${addr}: a node makes a new one at each start`);
  if (version === "legacy" || version === "v0.33") {
    reading.leave(`protocol_version "${version}" of ${url}: Pawl serves only nodes from 0.34 on`);
  }
  return { url, identityFile: secret_key && fromWorkdir(secret_key, path, reading), stopHeight: max_height };
}
