// A new home for one validator, for "init".
import { stringify } from "smol-toml";
import { messageOf, UsageError } from "../common/errors.js";
import { formatHostPort, type HostPort, type NodeAddress } from "../config/address.js";
import type { ValidatorConfig } from "../config/config.js";
import { parseConfig } from "../config/load.js";
import { encodeIdentity } from "../keys/identity.js";
import type { AlgorithmName, PublicKey } from "../keys/key.js";
import { encodeKeyFile, readForeignKey } from "../keys/key-file.js";
import { generatePrivateKey } from "../keys/private-key.js";
import type { AskSecret } from "../keys/secret.js";
import type { Floor } from "../ledger/floors.js";
import type { Dialect } from "../protocols/tendermint/rules.js";
import { type ImportedFloor, readFloor } from "../protocols/tendermint/state-file.js";
import { type Closing, checkClosing, closesSomething } from "./checks/closing.js";
import { type Asker, settle, warn } from "./checks/doubt.js";
import { laterStateBeside } from "./checks/node-home.js";
import { checkOldSigner } from "./checks/old-signer.js";
import { checkHomeIsFree, createHome, lastingPath } from "./create.js";
import { type Identified, identified } from "./ledger.js";

export const KEY_FILE = "keys/main.json";
export const IDENTITY_FILE = "keys/identity.json";

export interface InitChoices extends Closing {
  readonly chain: string;
  /** Absent means a new key. */
  readonly key?: string;
  readonly state?: string;
  readonly algorithm?: AlgorithmName;
  readonly dialect?: Dialect;
  readonly node?: readonly NodeAddress[];
  readonly grpc?: HostPort;
  readonly metrics?: HostPort;
  readonly rpc?: readonly string[];
  readonly passphraseFile?: string;
}

export interface Prompts extends Asker {
  readonly ask: AskSecret;
  /** Undefined leaves the key unencrypted. */
  newPassphrase(): Promise<string | undefined>;
}

export async function initHome(
  home: string,
  choices: InitChoices,
  asker: Prompts,
): Promise<{ readonly publicKey: PublicKey; readonly floor: Floor }> {
  const { chain: chainId, algorithm, passphraseFile } = choices;
  checkHomeIsFree(home, [KEY_FILE, IDENTITY_FILE]);
  const config = configText(choices, home);
  const validator = validatorIn(config, home);

  const tell = (text: string): void => warn(asker, text);
  const key =
    choices.key === undefined
      ? await generatePrivateKey(algorithm ?? "ed25519")
      : await readForeignKey(choices.key, { algorithm, warn: tell, ask: asker.ask, passphraseFile });
  const { publicKey } = key;
  const imported = choices.state === undefined ? undefined : await readFloor(choices.state, publicKey, chainId, tell);
  const files = {
    [KEY_FILE]: await encodeKeyFile(key, await asker.newPassphrase()),
    [IDENTITY_FILE]: encodeIdentity(),
  };

  const one = await identified(validator, publicKey);
  const floor = await checkedFloor(one, choices, imported, asker);
  const state = { protocol: one.protocol, publicKey, chainId, kind: imported ? "import" : "init", floor } as const;
  await createHome(home, { config, files, grpcHost: choices.grpc?.host, states: [state] });
  return { publicKey, floor };
}

async function checkedFloor(
  one: Identified,
  choices: InitChoices,
  imported: ImportedFloor | undefined,
  asker: Asker,
): Promise<Floor> {
  const { key, state } = choices;
  if (key === undefined && !closesSomething(choices)) return { position: one.protocol.start };
  const { floor, doubts } =
    imported && state !== undefined
      ? await checkOldSigner(one, { stateFiles: [state], floor: imported }, asker)
      : await checkClosing(one, choices, asker);
  if (key !== undefined) doubts.push(...(await laterStateBeside(one, key, floor.position)));
  settle(doubts, asker);
  return floor;
}

function configText({ chain, node, grpc, metrics, rpc, dialect, passphraseFile }: InitChoices, home: string): string {
  const config = stringify({
    grpc: grpc && {
      listen: formatHostPort(grpc),
      cert: "tls/server.crt",
      key: "tls/server.key",
      client_ca: "tls/ca.crt",
    },
    metrics: metrics && { listen: formatHostPort(metrics) },
    key: { main: { file: KEY_FILE, passphrase_file: lastingPath(passphraseFile, home) } },
    validator: [
      { chain_id: chain, key: "main", nodes: node?.map(({ url }) => url), clients: grpc && ["client"], rpc, dialect },
    ],
  });
  return `${config.trimEnd()}\n`;
}

function validatorIn(config: string, home: string): ValidatorConfig {
  try {
    return parseConfig(config, home).validators[0] as ValidatorConfig;
  } catch (error) {
    throw new UsageError(
      `these options would make a bad ${messageOf(error)}`,
      "Correct the option. Nothing was written.",
    );
  }
}
