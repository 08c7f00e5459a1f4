// The home of a node that signs with its own key file.
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { z } from "zod/v3";
import { SetupError } from "../../common/errors.js";
import { readConfigText } from "../../common/files.js";
import { formatHostPort, parseHostPort } from "../../config/address.js";
import { parseToml } from "../../config/load.js";
import { readForeignKey } from "../../keys/key-file.js";
import { readChainId } from "./genesis.js";
import { type Found, isWanted, mapped, type Reading, shaped } from "./source.js";

const optional = z.string().optional();

// Tendermint 0.35 and Sei write hyphens, and have a table for the signer.
const CONFIG = z.object({
  genesis_file: optional,
  "genesis-file": optional,
  priv_validator_key_file: optional,
  priv_validator_state_file: optional,
  priv_validator_laddr: optional,
  "priv-validator": z.object({ "key-file": optional, "state-file": optional, laddr: optional }).default({}),
  rpc: z.object({ laddr: optional, tls_cert_file: optional, "tls-cert-file": optional }).default({}),
});

export async function readNode(home: string, reading: Reading): Promise<Found[]> {
  const path = join(home, "config/config.toml");
  const config = shaped(CONFIG, existsSync(path) ? parseToml(readConfigText(path), path) : {}, path);
  const table = config["priv-validator"];
  const laddr = config.priv_validator_laddr || table.laddr;
  if (laddr) {
    throw new SetupError(
      `the node in ${home} uses a remote signer at ${laddr}, so its own key and state are not the ones in use`,
      "Give that signer's files instead. If no signer has served this node yet, empty that address and try again.",
    );
  }
  const inHome = (file: string): string => resolve(home, mapped(file, reading));
  const keyFile = inHome(config.priv_validator_key_file || table["key-file"] || "config/priv_validator_key.json");
  const stateFile = config.priv_validator_state_file || table["state-file"] || "data/priv_validator_state.json";
  const genesis = inHome(config.genesis_file || config["genesis-file"] || "config/genesis.json");
  const chainId = (reading.chains?.length === 1 && reading.chains[0]) || readChainId(genesis);
  if (!isWanted(chainId, reading)) return [];
  const key = await readForeignKey(keyFile, { warn: reading.warn });
  const rpc = rpcOf(config.rpc, reading);
  return [{ tool: "node", chainId, key, keyFiles: [keyFile], stateFiles: [inHome(stateFile)], connections: [], rpc }];
}

/** The node may list several addresses. One that stands for all of its machine's is called on loopback. */
function rpcOf(table: z.output<typeof CONFIG>["rpc"], { leave }: Reading): string[] {
  if (!table.laddr) return [];
  const [address] = table.laddr.split(",").flatMap((url) => parseHostPort(url.trim().replace(/^tcp:\/\//, "")) ?? []);
  if (!address || table.tls_cert_file || table["tls-cert-file"]) {
    leave(`the RPC at ${table.laddr}: it is not plain HTTP. For the chain watch, give --rpc`);
    return [];
  }
  const host = address.host === "0.0.0.0" || address.host === "::" ? "127.0.0.1" : address.host;
  return [`http://${formatHostPort({ host, port: address.port })}`];
}
