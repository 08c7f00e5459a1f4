// The table of commands in docs/keys.md.
import { appendFileSync, cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, it } from "vitest";
import { operatorOfStandIn, phrase, snippet } from "../support/manual.js";
import { B, prevote } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";

const PAGE = "docs/keys.md";
const [OLD, NEW] = ["an old passphrase\n", "a new passphrase\n"];

it("docs/keys.md: generates a key where its table says, changes its passphrase, and exports it", async () => {
  const { dir, home, init, type, expectToSign } = await operatorOfStandIn();
  await init("--plaintext");
  const before = home.key().address;
  home.edit((config) => void delete config.key);
  appendFileSync(home.path("pawl.toml"), `\n${snippet(PAGE, "toml", "[key.main]")}`);
  writeFileSync(home.path("passphrase"), OLD, { mode: 0o600 });
  const generate = () => type(PAGE, "pawl keys generate [NAME]", { "[NAME]": "" });
  await expect(generate()).rejects.toThrow("already exists");
  rmSync(home.path("keys/main.json"));
  await generate();
  await type(PAGE, "pawl state init");

  const { pub_key, address } = await home.json("keys", "show");
  expect(address).not.toBe(before);
  expect(await type(PAGE, "pawl keys list")).toMatch(new RegExp(`main.*${address}`));
  const shown = await type(PAGE, "pawl keys show [NAME]", { "[NAME]": phrase(PAGE, "--bech32 cosmos") });
  for (const form of [pub_key.value, address, "cosmosvalcons1", "cosmosvalconspub1"]) expect(shown).toContain(form);

  await type(PAGE, "pawl keys passwd [NAME]", { "[NAME]": "main" }, NEW);
  expect(await home.run("start")).toMatchObject({ code: 78 });
  writeFileSync(home.path("passphrase"), NEW);
  await home.start();
  await expectToSign(pub_key, 1);

  await expect(type(PAGE, "pawl keys export [NAME]", { "[NAME]": "" })).rejects.toThrow("--yes");
  await type(PAGE, "pawl keys export [NAME]", { "[NAME]": "--yes --output new.json" });
  const exported = JSON.parse(readFileSync(join(dir, "new.json"), "utf8"));
  expect(exported).toMatchObject({ address, pub_key, priv_key: { type: "tendermint/PrivKeyEd25519" } });
});

it("docs/keys.md: imports a key and its state, and makes an identity", async () => {
  const [{ dir, home, init, type, expectToSign }, other] = await Promise.all([operatorOfStandIn(), makeHome()]);
  await init("--plaintext");
  const file = join(dir, "priv_validator_key.json");
  cpSync(other.path("keys/main.json"), file);
  writeFileSync(join(dir, "state.json"), JSON.stringify({ height: "7", round: 0, step: 3 }));
  const config = readFileSync(home.path("pawl.toml"), "utf8");

  const printed = await type(PAGE, "pawl keys import FILE [NAME]", { FILE: file, "[NAME]": "hub" }, OLD);
  await type(PAGE, "pawl keys generate --identity FILE", { FILE: "~/.pawl/keys/hub-identity.json" });
  expect(printed).toContain(other.key().pubKey.value);
  expect(readFileSync(file)).toEqual(readFileSync(other.path("keys/main.json")));
  expect(readFileSync(home.path("pawl.toml"), "utf8")).toBe(config);

  writeFileSync(home.path("passphrase"), OLD, { mode: 0o600 });
  const { hub } = parse(printed.slice(printed.indexOf("[key.hub]"))).key;
  home.edit(({ key, validator: [validator] }) => {
    key.hub = { ...hub, passphrase_file: "passphrase" };
    Object.assign(validator, { key: "hub", identity: "keys/hub-identity.json" });
  });
  await type(PAGE, "pawl state import FILE", { FILE: "state.json" });
  await home.start();
  const node = await expectToSign(other.key().pubKey, 8);
  expect(await node.sign(prevote(7, B))).toMatchObject({ refused: "stale" });
});
