// docs/hsm.md with SoftHSM. test/package/packages.test.ts installs the vendor's drop-in.
import { appendFileSync, cpSync, existsSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { block, operatorOfStandIn, phrase, ROOT, snippet } from "../support/manual.js";
import { B, prevote } from "../support/messages.js";
import { Home } from "../support/pawl.js";
import { emptyToken, PIN, SOFTHSM_MODULE } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";

const PAGE = "docs/hsm.md";

async function operatorWithToken() {
  const token = emptyToken();
  const operator = await operatorOfStandIn({ SOFTHSM2_CONF: process.env.SOFTHSM2_CONF });
  cpSync(token.config.pin_file, join(operator.dir, "pin"));
  return operator;
}

describeWith(["softhsm2-util"], PAGE, () => {
  it("tries it with SoftHSM", async () => {
    const { dir, serve, expectToSign } = await operatorOfStandIn();
    symlinkSync(join(ROOT, "hsm"), join(dir, "hsm"));
    await serve(PAGE, "try it", "");
    await expectToSign((await new Home(join(dir, "pawl-hsm")).json("keys", "show")).pub_key, 1);
  });

  it("makes a home with a new key, and comes back from a wrong PIN", async () => {
    const { dir, home, follow, type, expectToSign } = await operatorWithToken();
    await follow(PAGE, "make a home");
    const { pub_key, address } = await home.json("keys", "show");
    expect(readdirSync(home.path("keys"))).toEqual(["identity.json"]);

    writeFileSync(join(dir, "pin"), "a wrong PIN\n");
    expect(await home.run("start")).toMatchObject({ code: 78 });
    expect(readdirSync(home.path(phrase(PAGE, "pin-refused/")))).toHaveLength(1);
    writeFileSync(join(dir, "pin"), `${PIN}\n`);
    await home.start();
    await expectToSign(pub_key, 1);

    rmSync(home.path("pawl.toml"));
    const token = { FILE: SOFTHSM_MODULE, LABEL: "validators" };
    const listed = await type(PAGE, "pawl keys list --module FILE --token LABEL", token, `${PIN}\n`);
    expect(listed).toMatch(new RegExp(`main.*${address}`));
  });

  /** The page's block offers two ways to fill the one table. */
  async function putKey(leaveOut: string) {
    const operator = await operatorWithToken();
    const { dir, home, init, sh } = operator;
    await init("--plaintext");
    cpSync(home.path("keys/main.json"), join(dir, "priv_validator_key.json"));
    cpSync(join(dir, "pin"), home.path("pin"));
    appendFileSync(home.path("pawl.toml"), `\n${snippet(PAGE, "toml", "[key.hub]")}`);
    const script = block(PAGE, "put a key");
    return { ...operator, script, put: () => sh(script.replace(new RegExp(`^pawl keys ${leaveOut} .*`, "m"), "")) };
  }

  it("puts a new key on a token, which an import does not overwrite", async () => {
    const { home, put, sh, script } = await putKey("import");
    const listed = await put();
    const { address } = await home.json("keys", "show", "hub");
    expect(listed).toMatch(new RegExp(`hub.*${address}`));
    expect(address).not.toBe(home.key().address);
    await expect(sh(/^pawl keys import .*/m.exec(script)[0])).rejects.toThrow("already");
  });

  it("moves a running validator's key onto a token, and its sign state stays", async () => {
    const { home, put, expectToSign } = await putKey("generate");
    const { pubKey, address } = home.key();
    const { hub } = home.config.key;
    home.edit((config) => void delete config.key.hub);
    const signer = await home.start();
    await expectToSign(pubKey, 5);

    home.edit((config) => Object.assign(config.key, { hub }));
    expect(await put()).toMatch(new RegExp(`hub.*${address}`));
    home.edit((config) => Object.assign(config.validator[0], { key: "hub" }));
    await signer.stop();
    rmSync(home.path("keys/main.json"));
    home.edit((config) => void delete config.key.main);
    await home.start();
    const node = await expectToSign(pubKey, 5);
    expect(await node.sign(prevote(5, B))).toMatchObject({ refused: "conflict" });
    expect(existsSync(home.path("keys/hub.json"))).toBe(false);
  });
});
