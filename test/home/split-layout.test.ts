import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { configPath, loadConfig, parseConfig } from "../../src/config/load.js";
import { authorityFor, layOutCosigner } from "../../src/home/split-layout.js";
import { tempDir } from "../support/process.js";

it("gives a cosigner the validator's settings, but no reserved heights", async () => {
  const home = tempDir();
  const validator = 'chain_id = "test-1"\nkey = "main"\nstop_height = 70\nreserve_heights = 5';
  writeFileSync(configPath(home), `[key.main]\nfile = "keys/main.json"\n[[validator]]\n${validator}\n`);
  const source = loadConfig(home);
  const cosigners = [1, 2, 3].map((port) => ({ host: "127.0.0.1", port }));
  const { config } = layOutCosigner(source, source.validators, {
    id: 1,
    cosigners,
    authority: await authorityFor(source),
  });
  expect(parseConfig(config, home).validators).toMatchObject([{ stop_height: 70n, reserve_heights: 0 }]);
});
