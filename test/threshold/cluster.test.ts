// Real cosigners, over mutual TLS.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { voteExtensionSignBytes } from "../../src/index.js";
import { Peer } from "../../src/threshold/peer.js";
import { readTlsMaterial } from "../../src/tls/files.js";
import { privateFile } from "../keys/helpers.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { A, B, CHAIN, isSignatureOf, precommit, prevote, requestFor, time, verifies } from "../support/messages.js";
import { mutant } from "../support/mutant.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { loseLedger, meshed, split, splitArgs, startAll } from "./cluster.js";

describe("a cluster of 2 of 3", () => {
  it("signs 1 MiB, admits only cosigners, reports each peer, and repeats across a restart", async () => {
    const source = await makeHome();
    const metrics = `127.0.0.1:${await freePort()}`;
    source.edit((config) => Object.assign(config, { metrics: { listen: metrics } }));
    const { publicKey, address } = source.key();
    const homes = await split(source);
    const daemons = await startAll(homes);
    const client = homes[0].client();
    const vote = precommit(5, A, { extension: Buffer.alloc(1 << 20, 7) });
    const signed = await client.signVote(CHAIN, vote);
    expect(isSignatureOf(publicKey, vote, signed)).toBe(true);
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, vote), signed.extensionSignature)).toBe(true);

    const asClient = new Peer(1, homes[0].config.grpc.listen, readTlsMaterial(homes[0].tls()), `${address}/${CHAIN}`);
    onTestFinished(() => asClient.connection.close());
    expect((await asClient.commit(requestFor(prevote(6)))).reason).toBe('"client" is not one of the other cosigners');
    expect(await outcomeOf(homes[0].client(homes[1].tls("cosigner-2")).signVote(CHAIN, prevote(6)))).toBe("forbidden");

    // One that has no node of its own is well, too.
    const { validators } = await until("a sound status", async () => {
      const status = await homes[1].json("status");
      return status.ok && status.validators[0].threshold.peers.every(({ height }) => height === "5") && status;
    });
    expect(validators[0].threshold).toMatchObject({ id: 2, threshold: 2, count: 3 });
    expect(await homes[1].ok("status")).toMatch(/Cosigner 3 +127\S+ reached in [\d.]+ ms, at 5\/0\/precommit/);

    const scrape = async (path) => fetch(`http://${metrics}${path}`);
    await daemons[2].stop("SIGKILL");
    await meshed(homes.slice(0, 2));
    expect((await homes[0].json("status")).problems).toEqual([expect.stringContaining("cosigner 3 at 127.0.0.1")]);
    expect((await scrape("/readyz")).status).toBe(200);
    const text = await (await scrape("/metrics")).text();
    for (const line of [`up{validator="${CHAIN}",cosigner="2"} 1`, `up{validator="${CHAIN}",cosigner="3"} 0`]) {
      expect(text).toContain(`pawl_cosigner_${line}`);
    }
    expect(text).toContain(`pawl_cosigners_spare{validator="${CHAIN}"} 0`);
    expect(text).toContain(`pawl_requests_total{validator="${CHAIN}",outcome="signed"} 1\n`);

    const first = await client.signVote(CHAIN, prevote(6));
    await daemons[0].stop();
    const findings = (await homes[0].json("doctor")).filter(({ check }) => check.startsWith("cosigner"));
    expect(findings.map(({ check, level }) => `${check} ${level}`)).toEqual([
      "cosigner certificate ok",
      `cosigner 2 of ${CHAIN} ok`,
      `cosigner 3 of ${CHAIN} fail`,
    ]);
    await daemons[1].stop();
    await homes[0].start();
    const alone = homes[0].client();
    expect(await alone.signVote(CHAIN, prevote(6, A, { timestamp: time(2) }))).toEqual(first);
    await expect(alone.signVote(CHAIN, prevote(7))).rejects.toThrow("it takes 2 cosigners to sign; cosigner 2");
    expect((await scrape("/readyz")).status).toBe(503);
  });

  it("names a cosigner that sends bad shares, and signs without it", async () => {
    const source = await makeHome();
    const homes = await split(source);
    const main = mutant(["threshold/cosigner.js", "return { shares };", "shares[0][0] ^= 1; $&"]);
    const daemons = await startAll(homes, (index) => (index === 1 ? { main } : {}));
    daemons[2].child.kill("SIGSTOP");
    const client = homes[0].client();
    const signing = client.signVote(CHAIN, prevote(5));
    expect(await daemons[0].logged("left a cosigner out")).toMatchObject({ cosigner: 2 });
    daemons[2].child.kill("SIGCONT");
    expect(isSignatureOf(source.key().publicKey, prevote(5), await signing)).toBe(true);
    expect((await homes[0].json("status")).problems.join()).toMatch(/cosigner 2 at \S+ it sent a bad signature share/);
  });

  it("does not start a cosigner that lost its ledger, until it has rejoined from both peers", async () => {
    const homes = await split(await makeHome());
    const daemons = await startAll(homes);
    const [lost] = homes;
    await daemons[1].stop();
    await lost.client().signVote(CHAIN, prevote(10));
    expect((await lost.run("rejoin")).stderr).toContain("is running on");
    await daemons[0].stop();
    loseLedger(lost);
    expect(await lost.run("start")).toMatchObject({ code: 78, stderr: expect.stringContaining('"pawl rejoin"') });
    expect(await lost.run("rejoin")).toMatchObject({ code: 1, stderr: expect.stringContaining("and got 1") });

    // Cosigner 2 missed height 10, so its state, or none, would let 1 and 2 sign there again.
    const behind = privateFile({ height: "3", round: 0, step: 3 });
    for (const args of [["init"], ["init", "--height", "9"]]) {
      expect((await lost.run("state", ...args)).stderr).toContain("cosigner 3 is at 10/0/prevote");
    }
    daemons[1] = await homes[1].start();
    expect((await lost.run("state", "import", behind)).stderr).toContain("cosigner 3 is at 10/0/prevote");
    expect(await lost.ok("rejoin")).toContain("from cosigners 2, 3. Last position: 10/0/prevote");
    await daemons[2].stop();
    daemons[0] = await lost.start();
    expect(await outcomeOf(homes[1].client().signVote(CHAIN, prevote(10, B)))).toBe("stale");
    expect(await outcomeOf(homes[1].client().signVote(CHAIN, precommit(10)))).toBe("signed");

    // A claim that reached no peer is in no ledger after the loss. seen/ still has it.
    await daemons[1].stop();
    expect(await outcomeOf(lost.client().signVote(CHAIN, prevote(20)))).toBe("unavailable");
    await daemons[0].stop("SIGKILL");
    loseLedger(lost, []);
    await startAll(homes.slice(1));
    expect(await lost.ok("rejoin")).toContain("Last position: 20/0/prevote");
    await lost.start();
    expect(await outcomeOf(lost.client().signVote(CHAIN, prevote(20, B)))).toBe("stale");
    expect(await outcomeOf(lost.client().signVote(CHAIN, precommit(20, B)))).toBe("signed");
  });

  it("does not take the others' signature for a second signer's, and halts for one that is", async () => {
    const source = await makeHome();
    const chain = await fakeRpc(source.path("keys/main.json"));
    const homes = await split(source);
    const peers = await startAll(homes.slice(1));
    chain.put(precommit(21), (await homes[1].client().signVote(CHAIN, precommit(21))).signature);
    await Promise.all(peers.map((peer) => peer.stop()));
    homes[0].edit((config) => Object.assign(config.validator[0], { rpc: [chain.url] }));
    const daemon = await homes[0].start();
    const watched = async () => (await homes[0].json("status")).validators[0];
    await until("a watch that cannot tell", async () => (await watched()).watch.reason?.includes("cannot tell"));

    await homes[2].start();
    await until("a watch that has asked", async () => (await watched()).watch.state === "ok");
    expect((await watched()).state.standing).toBe("open");
    expect(
      (await homes[0].json("doctor")).filter(({ check, level }) => /^(rpc|chain)/.test(check) && level === "fail"),
    ).toEqual([]);
    chain.put(precommit(22));
    expect((await daemon.logged("halted; see docs/recovery.md")).reason).toContain("22/0/precommit");
  });

  it("takes another chain, new certificates and a new address by reloads, and goes back to the whole key", async () => {
    const source = await makeHome();
    const { args, homes, out } = await splitArgs(2, 2);
    await source.ok(...args, "--plaintext");
    const daemons = await startAll(homes);
    const moved = `127.0.0.1:${await freePort()}`;
    for (const [index, home] of homes.entries()) {
      home.edit((config) => {
        config.validator.push({ ...config.validator[0], name: "next", chain_id: "next-1" });
        config.threshold.cosigners[1] = moved;
        if (index === 1) config.grpc.listen = moved;
      });
      if (index === 0) expect((await home.run("state", "init", "--validator", "next")).stderr).toContain("pawl rejoin");
      await home.ok("state", "init", "--validator", "next", "--force");
      copyFileSync(join(out, "ca.key"), home.path("tls/ca.key"));
      await Promise.all(["server", `cosigner-${index + 1}`].map((name) => home.ok("cert", "issue", name, "--renew")));
      expect((await daemons[index].reload()).msg).toBe("reloaded");
    }
    const client = homes[0].client();
    for (const chain of ["next-1", CHAIN]) expect(await outcomeOf(client.signVote(chain, prevote(5)))).toBe("signed");

    const states = await Promise.all(homes.map((home) => home.ok("handover", "--to", "pawl", "--validator", CHAIN)));
    expect(await outcomeOf(client.signVote(CHAIN, prevote(6)))).toBe("halted");
    await source.ok("state", "import", privateFile(states[0]), "--take-back", "--force");
    await source.start();
    expect(await outcomeOf(source.client().signVote(CHAIN, prevote(5, B)))).toBe("stale");
    expect(await outcomeOf(source.client().signVote(CHAIN, prevote(6)))).toBe("signed");
  });

  it("refuses a config or a share that is not this cosigner's, and passes over a damaged file of signatures", async () => {
    const source = await makeHome();
    const [home, other] = await split(source, 2, 2);
    const [config, share] = ["pawl.toml", "keys/main.json"].map((file) => readFileSync(home.path(file)));
    for (const [change, message] of [
      [(c) => delete c.threshold, "has no [threshold] table"],
      [(c) => delete c.grpc, "[threshold] is set without [grpc]"],
      [(c) => c.threshold.cosigners.push("127.0.0.1:1"), "is share 1 of 2, but [threshold] makes this cosigner 1 of 3"],
      [(c) => c.threshold.cosigners.fill("127.0.0.1:1"), "has an address twice"],
      [(c) => Object.assign(c, { store: { etcd: ["http://127.0.0.1:1"] } }), "needs a state of its own"],
      [() => writeFileSync(home.path("keys/main.json"), readFileSync(other.path("keys/main.json"))), "is share 2 of 2"],
    ]) {
      home.edit(change);
      expect(await home.run("start")).toMatchObject({ code: 78, stderr: expect.stringContaining(message) });
      writeFileSync(home.path("pawl.toml"), config);
      writeFileSync(home.path("keys/main.json"), share);
    }
    const [daemon] = await startAll([home, other]);
    await home.client().signVote(CHAIN, prevote(5));
    await daemon.stop();
    writeFileSync(home.path("kept", `${source.key().address}%2F${CHAIN}`), '{"signatures": [');
    await (await home.start()).logged("cannot read the kept signatures; a repeat will get a new signature");
    const vote = prevote(5, A, { timestamp: time(2) });
    expect(isSignatureOf(source.key().publicKey, vote, await home.client().signVote(CHAIN, vote))).toBe(true);
  });
});
