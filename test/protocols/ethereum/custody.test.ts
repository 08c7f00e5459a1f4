import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { expect, it } from "vitest";
import { privateFile } from "../../keys/helpers.js";
import { startEtcd } from "../../support/etcd.js";
import { ethereumHome, rpcClient, VECTORS } from "../../support/geth.js";
import { startAwsEmulator } from "../../support/key-services.js";
import { emptyToken } from "../../support/softhsm.js";
import { describeWith } from "../../support/tools.js";
import { bytesOf } from "./helpers.js";

/** As r, s and the recovery ID, from any of the three kinds of result. */
function signatureIn(result) {
  if (typeof result === "string") return [result.slice(0, 130), Number(`0x${result.slice(130)}`) % 27];
  const { r, s, v, yParity = (Number(v) - 35) % 2 } = result.tx;
  return [`0x${[r, s].map((number) => number.slice(2).padStart(64, "0")).join("")}`, Number(yParity)];
}

/** These keys pick their own nonces, and give no recovery ID and either s. So the signer is recovered, as geth does. */
async function signsAsTheKeystoreIn(table) {
  const home = await ethereumHome();
  home.edit(({ key }) => Object.assign(key, { main: { ...table, algorithm: "secp256k1eth", timeout_ms: 30_000 } }));
  const [{ file, passphrase }] = VECTORS.keystores;
  await home.ok("keys", "import", privateFile(file), "main", "--source-passphrase-file", privateFile(passphrase));
  await home.ok("state", "init");
  await home.start();
  const client = await rpcClient(home.socket);
  const steps = VECTORS.sequence.filter(({ preimage }) => preimage);
  for (const { request, preimage } of steps) {
    const [compact, recovery] = signatureIn((await client.send(request)).result);
    const signature = secp256k1.Signature.fromBytes(bytesOf(compact)).addRecoveryBit(recovery);
    expect(signature.hasHighS()).toBe(false);
    const signer = signature.recoverPublicKey(keccak_256(bytesOf(preimage))).toBytes();
    expect(signer).toEqual(secp256k1.getPublicKey(bytesOf(VECTORS.secret_key)));
  }
  expect(await home.json("audit", "verify")).toMatchObject([{ ok: true, signatures: steps.length }]);
}

describeWith(["softhsm2-util"], "an Ethereum key on a token", () => {
  it("signs every kind", async () => {
    const { kind: _kind, name: _name, ...table } = emptyToken().config;
    await signsAsTheKeystoreIn(table);
  });
});

describeWith(["ministack"], "an Ethereum key in the emulator of AWS KMS", () => {
  it("signs every kind", async () => {
    await signsAsTheKeystoreIn({ ...(await startAwsEmulator()).table, aws_kms: "alias/geth" });
  });
});

describeWith(["etcd"], "an Ethereum trail in etcd", () => {
  it("can be read back when its entries are of the largest size", async () => {
    const [home, etcd] = await Promise.all([ethereumHome({ key: true }), startEtcd()]);
    home.edit((config) => Object.assign(config, { store: etcd.config }));
    await home.ok("state", "move", "--to", "etcd");
    await home.start();
    const { call } = await rpcClient(home.socket);
    // Together they are more than gRPC takes in one reply by default.
    for (let count = 0; count < 25; count++) {
      await call("account_signData", "text/plain", home.address, `0x${"61".repeat(128 << 10)}`);
    }
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true, signatures: 25 }]);
  });
});
