import { cpSync, rmSync } from "node:fs";
import { expect, it } from "vitest";
import { operatorOfStandIn } from "../support/manual.js";
import { B, prevote } from "../support/messages.js";

const PAGE = "docs/audit.md";

it("docs/audit.md: lists the trail, and the log's hash shows a rewrite that verifies without it", async () => {
  const { dir, home, init, follow, type, expectToSign } = await operatorOfStandIn();
  await init("--plaintext");
  home.edit((config) => Object.assign(config.validator[0], { name: "hub" }));
  cpSync(home.dir, `${dir}/unused`, { recursive: true });
  const signer = await home.start();
  const node = await expectToSign(home.key().pubKey, 1199);
  for (const vote of [prevote(1200), prevote(1200), prevote(1200, B), prevote(1201)]) await node.sign(vote);
  await type(PAGE, "pawl audit verify");
  await signer.stop();
  await home.ok("state", "raise", "--height", "1300");

  const entries = (await follow(PAGE, "list")).trim().split("\n");
  expect(entries.map((line) => JSON.parse(line)).map(({ kind, height }) => `${kind} ${height}`)).toEqual([
    "signed 1200",
    "conflict 1200",
    "signed 1201",
  ]);
  const verify = () => follow(PAGE, "verify", "", { HASH_FROM_THE_LOG: signer.logs("audit head").at(-1).hash });
  await verify();

  // Another trail of the same validator, which is whole in itself.
  rmSync(home.dir, { recursive: true });
  cpSync(`${dir}/unused`, home.dir, { recursive: true });
  await type(PAGE, "pawl audit verify");
  await expect(verify()).rejects.toThrow("exited with 1");
});
