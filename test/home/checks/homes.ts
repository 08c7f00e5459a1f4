// Homes that are made and changed inside the test's own process.
import { join } from "node:path";
import { expect } from "vitest";
import { loadConfig } from "../../../src/config/load.js";
import { initHome } from "../../../src/home/init.js";
import { identified, onLedger } from "../../../src/home/ledger.js";
import { claimOf } from "../../../src/protocols/tendermint/messages.js";
import { voteSignBytes } from "../../../src/protocols/tendermint/sign-bytes.js";
import { fakeRpc } from "../../support/fake-rpc.js";
import { CHAIN } from "../../support/messages.js";
import { Home } from "../../support/pawl.js";
import { tempDir } from "../../support/process.js";
import { cometState, newKey, snapshot, writeTree } from "../sources.js";

export const fileOf = (content) => join(writeTree({ file: content }), "file");

export function newAsker(more = {}) {
  const notes = [];
  return { notes, note: (text) => notes.push(text), newPassphrase: async () => undefined, ...more };
}

export const QUIET = { note() {} };
export const FORCED = { ...QUIET, force: true };

export class TestHome extends Home {
  constructor(
    readonly secret = newKey(),
    dir = join(tempDir(), "home"),
  ) {
    super(dir);
  }

  init(choices = {}, asker = newAsker()) {
    return initHome(this.dir, { chain: CHAIN, key: fileOf(this.secret.json), ...choices }, asker);
  }

  set(settings) {
    this.edit((config) => Object.assign(config.validator[0], settings));
  }

  /** Its validator, by the config as it is now. */
  async one() {
    const config = loadConfig(this.dir);
    const publicKey = { algorithm: "ed25519", bytes: this.secret.publicKey };
    return { config, ...(await identified(config.validators[0], publicKey)) };
  }

  /** Records a vote as the daemon would. False if it may not be signed. */
  async sign(vote) {
    const one = await this.one();
    const chainId = one.validator.chain_id;
    const signature = Buffer.from(cometState(this.secret, vote, chainId).signature, "base64");
    return onLedger(one, (ledger) =>
      ledger.advance(claimOf(vote), "test", { bytes: voteSignBytes(chainId, vote), signature }),
    );
  }

  /** Expects the evidence and the way to override it, and that no file has changed. */
  async refuses(command, evidence) {
    const files = () => snapshot(this.dir).map(([name, , , bytes]) => [name, bytes]);
    const before = files();
    await expect(command(await this.one())).rejects.toMatchObject(refusal(evidence));
    expect(files()).toEqual(before);
  }
}

export const refusal = (evidence) => ({
  message: expect.stringMatching(evidence),
  hint: expect.stringContaining("--force"),
});

export async function homeAt(vote?, choices = {}) {
  const home = new TestHome();
  await home.init(choices);
  if (vote) await home.sign(vote);
  return home;
}

export const rpcFor = async ({ secret }: TestHome, chain = {}) =>
  Object.assign(await fakeRpc(fileOf(secret.json)), chain);
