import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { makeHome } from "../../bench/homes.mjs";
import { scrape } from "../ops/scrape.js";
import { prevote } from "../support/messages.js";
import { Home } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

it("reloads, scrapes and reports a home with enough validators for all that to go in slices", async () => {
  const nodes = [];
  while (nodes.length < 12) nodes.push(await socketNode("unix"));
  const home = new Home(tempDir());
  const metrics = { listen: `127.0.0.1:${await freePort()}` };
  await makeHome(`${import.meta.dirname}/../..`, home.dir, { nodes: nodes.map(({ url }) => url), metrics });
  const daemon = await home.start();
  const [first, last] = [await nodes[0].accept(), await nodes[11].accept()];
  const sign = (peer, height) => peer.sign(prevote(height), "bench-1");

  home.edit((config) => Object.assign(config.validator[11], { stop_height: 1 }));
  expect(await daemon.reload()).toMatchObject({ msg: "reloaded", validators: 12 });
  expect((await sign(last, 2)).refused).toBe("forbidden");
  expect((await sign(first, 2)).signature).toHaveLength(64);

  const good = readFileSync(home.path("pawl.toml"), "utf8");
  writeFileSync(home.path("pawl.toml"), `typo = 1\n${good}`);
  expect((await daemon.reload()).reason).toMatch(/unknown key typo.*docs\/configuration\.md/s);
  writeFileSync(home.path("pawl.toml"), good);

  const { value } = await scrape(home);
  expect(value("requests_total", { validator: "v11", outcome: "forbidden" })).toBe(1);
  expect(value("last_height", { validator: "v0" })).toBe(2);
  const { validators } = await home.json("status");
  expect(validators.map(({ name }) => name)).toEqual(nodes.map((_, index) => `v${index}`));
});
