import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { explain } from "../../src/common/errors.js";
import { planMigration } from "../../src/home/migrate/plan.js";
import { B, CHAIN, isSignatureOf, precommit, prevote } from "../support/messages.js";
import { Home, outcomeOf } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { startAll } from "../threshold/cluster.js";
import { cosignerFiles, horcruxFiles, newKey, writeTree } from "./sources.js";

const SHARD = `${CHAIN}_shard.json`;

describe("one Horcrux cosigner's home", () => {
  it("becomes one cosigner, with its shard and its state, and Horcrux loses the shard", async () => {
    const key = newKey();
    const files = cosignerFiles(key).slice(1);
    for (const peer of files[0]["config.yaml"].thresholdMode.cosigners.reverse()) {
      peer.p2pAddr = `tcp://127.0.0.1:${await freePort()}`;
    }
    for (const one of files) one["config.yaml"].chainNodes = [];
    const olds = files.map((one) => writeTree(one));
    const homes = olds.map(() => new Home(join(tempDir(), "home")));
    await homes[0].ok("migrate", olds[0], "--dry-run");
    for (const [index, home] of homes.entries()) {
      expect(await home.ok("migrate", olds[index], "--plaintext")).toContain(`This is cosigner ${index + 2} of 3`);
      expect([SHARD, `${SHARD}.migrated`].map((name) => existsSync(join(olds[index], name)))).toEqual([false, true]);
      home.edit((config) => Object.assign(config.validator[0], { clients: ["client"] }));
    }
    expect((await new Home(tempDir()).run("migrate", olds[0], "--plaintext")).code).toBe(78);

    const authorities = homes.map((home) => readFileSync(home.path("tls/ca.crt")));
    for (const [index, home] of homes.entries()) appendFileSync(home.path("tls/ca.crt"), authorities[1 - index]);
    await startAll(homes);
    const client = homes[0].client();
    expect(await outcomeOf(client.signVote(CHAIN, precommit(1234, B, { round: 2 })))).toBe("conflict");
    expect(isSignatureOf(key.publicKey, prevote(1235), await client.signVote(CHAIN, prevote(1235)))).toBe(true);
  });

  it("is refused with an unsafe threshold, a gap among its peers, a foreign shard, or other keys", async () => {
    const changed = (change, threshold = 2, size = 3) => {
      const [files] = cosignerFiles(newKey(), undefined, threshold, size);
      change(files, files["config.yaml"].thresholdMode.cosigners);
      return [files];
    };
    for (const [sources, message] of [
      [changed(() => {}, 2, 4), "this cluster is 2 of 4"],
      [changed((_, peers) => Object.assign(peers[1], { shardID: 7 })), "no cosigner with shardID 2"],
      [changed((_, peers) => Object.assign(peers[2], { p2pAddr: "tcp://nowhere" })), "no cosigner with shardID 3"],
      [changed((files) => Object.assign(files[SHARD], { id: 4 })), "not the shard of one of 3 cosigners"],
      [[...changed(() => {}), horcruxFiles(newKey())], "Migrate that cosigner by itself"],
    ]) {
      expect(await planMigration(sources.map((files) => writeTree(files))).catch(explain)).toContain(message);
    }
  });
});
