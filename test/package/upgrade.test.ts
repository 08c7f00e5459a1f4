// What the release made, and the programs that it shipped, against today's daemon.
import { existsSync, statSync } from "node:fs";
import { expect, it } from "vitest";
import { voteExtensionSignBytes } from "../../src/index.js";
import { copyHome, startEtcd } from "../support/etcd.js";
import {
  A,
  B,
  CHAIN,
  History,
  isSignatureOf,
  NIL,
  precommit,
  prevote,
  proposal,
  time,
  verifies,
} from "../support/messages.js";
import { Home, outcomeOf, startService } from "../support/pawl.js";
import { describeWithRelease, makeReleasedHome, releasedClient, releaseFile } from "../support/release.js";
import { socketNode } from "../support/socket-node.js";

/** Has the release sign a height, and kills it. Gives the precommit's signature. */
async function signAndKill(old) {
  const [daemon, client] = [await old.start(), old.client()];
  await client.signProposal(CHAIN, proposal(5));
  await client.signVote(CHAIN, prevote(5));
  const signed = await client.signVote(CHAIN, precommit(5));
  await daemon.stop("SIGKILL");
  return signed;
}

async function expectToCarryOn(home, signed) {
  await home.start();
  const client = home.client();
  expect(await client.signVote(CHAIN, precommit(5, A, { timestamp: time(9) }))).toEqual(signed);
  expect(await outcomeOf(client.signVote(CHAIN, precommit(5, NIL)))).toBe("conflict");
  expect(await outcomeOf(client.signProposal(CHAIN, proposal(5, B)))).toBe("conflict");
  expect(await outcomeOf(client.signVote(CHAIN, prevote(4)))).toBe("stale");
  expect(isSignatureOf(home.key().publicKey, prevote(6), await client.signVote(CHAIN, prevote(6)))).toBe(true);
  expect(JSON.parse(await home.ok("audit", "verify", "--json"))[0].entries).toBeGreaterThanOrEqual(5);
}

describeWithRelease([], "an upgrade from the release", () => {
  it("carries on from a SQLite home that was killed", async () => {
    const old = await makeReleasedHome();
    const signed = await signAndKill(old);
    expect(statSync(old.path("state.db-wal")).size).toBeGreaterThan(0);
    expect(existsSync(old.path("pawl.sock"))).toBe(true);
    await expectToCarryOn(new Home(old.dir), signed);
  });

  it("serves the release's client and bridge", async () => {
    const home = new Home((await makeReleasedHome()).dir);
    await home.start();
    const [client, { publicKey }] = [await releasedClient(home), home.key()];
    expect(await client.getPubKey(CHAIN)).toEqual({ type: "ed25519", bytes: publicKey });
    expect(isSignatureOf(publicKey, proposal(1), await client.signProposal(CHAIN, proposal(1)))).toBe(true);
    const vote = precommit(1, A, { extension: Buffer.from("prices") });
    const signed = await client.signVote(CHAIN, vote);
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, vote), signed.extensionSignature)).toBe(true);
    expect(await outcomeOf(client.signVote(CHAIN, precommit(1, B)))).toBe("conflict");
    expect(await outcomeOf(client.signVote("other-1", prevote(2)))).toBe("forbidden");

    const node = await socketNode("unix");
    const args = ["bridge", "--node", node.url, "--signer", home.config.grpc.listen, "--tls", home.path("tls")];
    await startService(args, { main: releaseFile() });
    const peer = await node.accept();
    const { value } = await peer.ask({ $case: "pubKeyRequest", value: { chainId: CHAIN } });
    expect(Buffer.from(value.pubKey.sum.value)).toEqual(publicKey);
    expect(isSignatureOf(publicKey, prevote(2), await peer.sign(prevote(2)))).toBe(true);
    expect((await peer.sign(prevote(2, B))).refused).toBe("conflict");
  });
});

describeWithRelease(["etcd", "etcdctl"], "an upgrade from the release on etcd", () => {
  async function releasedHomeOnEtcd() {
    const [etcd, old] = await Promise.all([startEtcd({ electionMs: 500 }), makeReleasedHome()]);
    old.edit((config) => Object.assign(config, { store: etcd.config }));
    await old.ok("state", "move", "--to", "etcd");
    return old;
  }

  it("carries on from a signer that was killed", async () => {
    const old = await releasedHomeOnEtcd();
    await expectToCarryOn(new Home(old.dir), await signAndKill(old));
  });

  it("never signs two values while the released signer and the new one run side by side", async () => {
    const old = await releasedHomeOnEtcd();
    const home = await copyHome(old);
    await Promise.all([old.start(), home.start()]);
    const clients = [old.client(), home.client()];
    const history = new History();
    const ask = (client, message) =>
      outcomeOf(
        ("polRound" in message ? client.signProposal(CHAIN, message) : client.signVote(CHAIN, message)).then((signed) =>
          history.add(message, signed),
        ),
      );

    let height = 0;
    // In turn, so that each is sure to meet the other's record.
    for (const [first, second] of [clients, clients.toReversed()]) {
      height++;
      for (const make of [proposal, prevote, precommit]) {
        expect(await ask(first, make(height, A))).toBe("signed");
        expect(await ask(second, make(height, B))).toBe("conflict");
        expect(await ask(second, make(height, A, { timestamp: time(9) }))).toBe("signed");
      }
    }
    while (++height <= 20) {
      for (const make of [proposal, prevote, precommit]) {
        const outcomes = await Promise.all([ask(clients[0], make(height, A)), ask(clients[1], make(height, B))]);
        expect(outcomes.sort()).toEqual(["conflict", "signed"]);
      }
    }
    expect(history.byPosition.size).toBe(60);
    expect(history.doubleSigns).toEqual([]);

    await home.ok("state", "raise", "--height", "25");
    expect(await ask(clients[0], prevote(25))).toBe("stale");
    expect(await ask(clients[0], prevote(26))).toBe("signed");
    for (const one of [old, home]) await one.ok("audit", "verify");
  });
});
