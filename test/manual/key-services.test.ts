// docs/key-services.md, with OpenBao and an emulator of AWS KMS. The emulator enforces no policy.
import { appendFileSync, cpSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { startAwsEmulator, startOpenBao } from "../support/key-services.js";
import { fill, operatorOfStandIn, phrase, snippet } from "../support/manual.js";
import { B, prevote } from "../support/messages.js";
import { describeWith } from "../support/tools.js";

const PAGE = "docs/key-services.md";
/** The default of one second is too short on a busy machine. */
const PATIENCE = "timeout_ms = 30000\n";

/** An operator whose key, in priv_validator_key.json too, has signed height 5. */
async function operatorWithKey(env = {}) {
  const operator = await operatorOfStandIn(env);
  const { dir, home, init, expectToSign } = operator;
  await init("--plaintext");
  const { pubKey } = home.key();
  cpSync(home.path("keys/main.json"), join(dir, "priv_validator_key.json"));
  const signer = await home.start();
  await expectToSign(pubKey, 5);
  await signer.stop();

  /** Leaves the home no other key, and starts the signer. */
  const startWith = (key: string) => {
    home.edit((config) => {
      config.key = { [key]: config.key[key] };
      config.validator[0].key = key;
    });
    return home.start();
  };
  return {
    ...operator,
    addTable: (table: string) => appendFileSync(home.path("pawl.toml"), `\n${table}${PATIENCE}`),
    async expectImported(key: string) {
      const signer = await startWith(key);
      const node = await expectToSign(pubKey, 5);
      expect(await node.sign(prevote(5, B))).toMatchObject({ refused: "conflict" });
      await signer.stop();
    },
    async expectGenerated(key: string) {
      const { pub_key } = await home.json("keys", "show", key);
      expect(pub_key).not.toEqual(pubKey);
      home.edit((config) => Object.assign(config.validator[0], { key }));
      await home.ok("state", "init");
      const signer = await startWith(key);
      await expectToSign(pub_key, 1);
      await signer.stop();
    },
  };
}

describeWith(["bao"], `${PAGE} with OpenBao`, () => {
  it.each([
    ["pawl keys generate hub", "expectGenerated"],
    ["pawl keys import priv_validator_key.json hub", "expectImported"],
  ])('"%s" needs the second policy, and the signer only the first', async (command, outcome) => {
    const operator = await operatorWithKey();
    const { home, type, addTable } = operator;
    // OpenBao borrows the home's certificate.
    const bao = await startOpenBao({ cert: home.path("tls/server.crt"), key: home.path("tls/server.key") });
    cpSync(home.path("tls/ca.crt"), home.path("vault-ca.crt"));
    addTable(fill(snippet(PAGE, "toml", "[key.hub]"), { "https://vault.internal:8200": bao.tlsUrl }));
    const [signing, adding] = ["renew-self", "wrapping_key"].map((words) => snippet(PAGE, "hcl", words));
    const logIn = async (policy: string) => bao.saveSecret(await bao.token(policy), home.path("vault-token"));

    await logIn(signing);
    await expect(type(PAGE, command)).rejects.toThrow("403");
    await logIn(signing + adding);
    await type(PAGE, command);
    await logIn(signing);
    await operator[outcome]("hub");
  });
});

describeWith(["ministack"], `${PAGE} with the emulator of AWS KMS`, () => {
  async function operatorWithEmulator() {
    const { kms, table } = await startAwsEmulator();
    // These keep the SDK on the emulator.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith("AWS_")));
    return { kms, region: table.region, ...(await operatorWithKey(env)) };
  }

  it("imports a key into an empty one that is named by its ARN, and generates one under an alias", async () => {
    const { kms, region, home, type, addTable, expectImported, expectGenerated } = await operatorWithEmulator();
    const empty = { KeySpec: "ECC_NIST_EDWARDS25519", KeyUsage: "SIGN_VERIFY", Origin: phrase(PAGE, "EXTERNAL") };
    addTable(snippet(PAGE, "toml", "[key.cloud]").replace(/arn:[^"]+/, (await kms.createKey(empty)).KeyMetadata.Arn));
    await type(PAGE, "pawl keys import FILE cloud", { FILE: "priv_validator_key.json" });
    await expectImported("cloud");

    home.edit((config) => void delete config.key);
    addTable(`[key.cloud]\n${phrase(PAGE, 'aws_kms = "alias/cloud"')}\nregion = "${region}"\n`);
    await type(PAGE, "pawl keys generate cloud");
    expect((await kms.describeKey({ KeyId: "alias/cloud" })).KeyMetadata.Origin).toBe("AWS_KMS");
    await expectGenerated("cloud");
  });
});
