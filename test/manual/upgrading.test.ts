// test/nodes/readme.test.ts follows the rest of docs/upgrading.md, with real nodes.
import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { operatorOfStandIn, snippet } from "../support/manual.js";
import { prevote } from "../support/messages.js";

const PAGE = "docs/upgrading.md";

it("docs/upgrading.md: signs up to the agreed height, and goes on once the line is removed", async () => {
  const { home, local, init, follow, expectToSign } = await operatorOfStandIn();
  await init("--plaintext");
  await home.start();
  const node = await expectToSign(home.key().pubKey, 1_499_999);
  const apply = (table: string) => {
    const rest = local('nodes = ["tcp://127.0.0.1:26659"]\n[key.main]\nfile = "keys/main.json"\n');
    writeFileSync(home.path("pawl.toml"), table + rest);
    return follow(PAGE, "apply");
  };
  const table = snippet(PAGE, "toml", "stop_height");
  await apply(table);
  expect(await node.sign(prevote(1_500_000))).toHaveProperty("signature");
  expect(await node.sign(prevote(1_500_001))).toMatchObject({ refused: "forbidden" });
  await apply(table.replace(/^stop_height.*/m, ""));
  expect(await node.sign(prevote(1_500_001))).toHaveProperty("signature");
});
