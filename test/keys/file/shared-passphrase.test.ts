import { symlinkSync } from "node:fs";
import { expect, it } from "vitest";
import { encodeKeyFile } from "../../../src/keys/key-file.js";
import { generatePrivateKey } from "../../../src/keys/private-key.js";
import { Home } from "../../support/pawl.js";
import { tempDir } from "../../support/process.js";
import { privateFile } from "../helpers.js";

it("keys passwd gives no advice that would lock another key out", async () => {
  const home = new Home(tempDir());
  const key = await generatePrivateKey("ed25519");
  const [encrypted, plain] = [await encodeKeyFile(key, "old"), await encodeKeyFile(key, undefined)];
  for (const file of ["shared", "own"]) privateFile("old", home.path(file));
  symlinkSync("shared", home.path("link"));
  const sources = { a: "shared", b: "link", plain: "shared", alone: "own", c: undefined, d: undefined };
  const tables = Object.entries(sources).map(([name, source]) => {
    privateFile(name === "plain" ? plain : encrypted, home.path(`${name}.json`));
    return `[key.${name}]\nfile = "${name}.json"\n${source ? `passphrase_file = "${source}"` : ""}\n`;
  });
  privateFile(tables.join(""), home.path("pawl.toml"));
  const passphrases = ["--passphrase-file", home.path("own"), "--new-passphrase-file", privateFile("new")];
  const advice = async (name: string) => {
    const { code, stderr } = await home.run("keys", "passwd", name, ...passphrases);
    expect(code, stderr).toBe(0);
    return stderr;
  };

  const shared = await advice("a");
  expect(shared).toContain(`Do not overwrite ${home.path("shared")}: it also unlocks b.`);
  expect(shared).toContain("set passphrase_file under [key.a]");
  expect(await advice("c")).toMatch(/Do not overwrite the systemd credential .* unlocks d\.\n.*"passphrase-c"/);
  expect(await advice("alone")).toContain(`see that ${home.path("own")} holds the new one`);
});
