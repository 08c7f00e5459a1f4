// The commands of docs/protocols.md, as they stand.
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { Home, outcomeOf } from "../support/pawl.js";
import { guarded } from "../support/preimages.js";
import { freePort, tempDir } from "../support/process.js";
import { block, section, shellOf } from "../support/steps.js";
import { loseLedger } from "../threshold/cluster.js";

const PAGE = "docs/protocols.md";

it("sets up a BDLS validator, moves it to another Pawl and back, and skips heights", async () => {
  const dir = tempDir();
  const [old, next] = ["old", "next"].map((name) => new Home(join(dir, name)));
  const onOld = shellOf(old, { "10.0.0.2:26659": `127.0.0.2:${await freePort()}` }, { dir });
  const onNext = shellOf(next, {}, { dir });
  const first = await onOld.serve(block(PAGE, "bdls home"));
  const { bytes } = await old.client().getPubKey("my-network");
  expect(first.stdout.toLowerCase()).toContain(Buffer.from(bytes).toString("hex", 1));
  const sign = (home, height, round, value = "a") =>
    outcomeOf(home.client().sign("my-network", guarded("bdls", bytes, height, round, value)));
  expect([await sign(old, 5, 0), await sign(old, 5, 0, "b")]).toEqual(["signed", "conflict"]);

  await onOld.ok(block(PAGE, "old signer"));
  expect(await sign(old, 5, 1)).toBe("halted");
  copyFileSync(old.path("keys/main.json"), join(dir, "main.json"));
  await onNext.ok(block(PAGE, "new signer"));
  const listen = `127.0.0.1:${await freePort()}`;
  next.edit((config) => Object.assign(config.grpc, { listen }));
  await onNext.serve("pawl start");
  expect([await sign(next, 5, 0, "b"), await sign(next, 5, 1)]).toEqual(["stale", "signed"]);

  await onNext.ok(block(PAGE, "old signer"));
  await onOld.ok(section(PAGE, "Move to another Pawl").code("pawl state import"), { FILE: "state.json" });
  expect(await sign(next, 5, 2)).toBe("halted");
  expect([await sign(old, 5, 1, "b"), await sign(old, 5, 2)]).toEqual(["stale", "signed"]);

  const positions = section(PAGE, "Positions");
  await onOld.ok(positions.code("pawl resume"));
  expect([await sign(old, 7, 9), await sign(old, 8, 0)]).toEqual(["stale", "signed"]);
  await first.stop();
  loseLedger(old);
  await onOld.ok(positions.code("pawl state init"), { H: 9 });
  await onOld.serve("pawl start");
  expect([await sign(old, 9, 9), await sign(old, 10, 0)]).toEqual(["stale", "signed"]);
});
