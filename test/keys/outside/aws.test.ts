import { createHash } from "node:crypto";
import { expect, it, vi } from "vitest";
import { readForeignKey } from "../../../src/keys/key-file.js";
import { addToService } from "../../../src/keys/outside/services.js";
import { verify, verifyDigest } from "../../../src/keys/public-key.js";
import { startAwsEmulator } from "../../support/key-services.js";
import { tempDir, until } from "../../support/process.js";
import { describeWith } from "../../support/tools.js";
import { failure, hex, open, privateFile, vectorOf } from "../helpers.js";
import { keyConfig, MESSAGE, signs } from "./helpers.js";

describeWith(["ministack"], "a key in the emulator of AWS KMS", () => {
  it("is made or imported in each type, keeps to the size limit, and is never another key", async () => {
    const { kms, table } = await startAwsEmulator();
    const configOf = (aws_kms, more = {}) => keyConfig({ ...table, aws_kms, timeout_ms: 30_000, ...more });
    for (const algorithm of ["ed25519", "secp256k1", "secp256k1eth"]) {
      const vector = vectorOf(algorithm);
      const config = configOf(`alias/${algorithm}`, { algorithm });
      await addToService(config, await readForeignKey(privateFile(vector.key_file), {}));
      await expect(addToService(config, algorithm)).rejects.toThrow("already exists");
      const key = await open(config);
      expect(hex(key.publicKey.bytes)).toBe(vector.public_key);
      // Half of the emulator's ECDSA signatures have a high s.
      for (let count = 0; count < 12; count++) expect(await signs(key)).toBe(true);
      const long = Buffer.alloc(4_097);
      if (algorithm === "ed25519") {
        expect(await key.sign(long.subarray(1))).toHaveLength(64);
        await expect(key.sign(long)).rejects.toThrow("at most 4096 bytes");
        expect([key.problem(), key.signDigest]).toEqual([undefined, undefined]);
      } else {
        expect(await verify(key.publicKey, long, await key.sign(long))).toBe(true);
        const digest = createHash("sha256").update(MESSAGE).digest();
        expect(await verifyDigest(key.publicKey, digest, await key.signDigest(digest))).toBe(true);
      }
    }

    const create = async (KeySpec, more = {}) =>
      (await kms.createKey({ KeySpec, KeyUsage: "SIGN_VERIFY", ...more })).KeyMetadata.Arn;
    const empty = await create("ECC_NIST_EDWARDS25519", { Origin: "EXTERNAL" });
    const privateKey = await readForeignKey(privateFile(vectorOf("ed25519").key_file), {});
    expect(await addToService(configOf(empty, { region: undefined }), privateKey)).toEqual(privateKey.publicKey);
    const absent = empty.replace(/.{12}$/, "0".repeat(12));
    await expect(addToService(configOf(absent), "ed25519")).rejects.toThrow("no such key");
    for (const [config, cause] of [
      [configOf(absent), "NotFoundException"],
      [configOf(await create("ECC_NIST_P256")), "it is ECC_NIST_P256"],
      [configOf(empty, { algorithm: "secp256k1" }), "it is ECC_NIST_EDWARDS25519"],
      [configOf("alias/ed25519", { region: undefined }), "no region"],
    ]) {
      expect(await failure(open(config))).toMatchObject({ exitCode: 78, message: expect.stringContaining(cause) });
    }

    const [config, home] = [configOf("alias/made"), tempDir()];
    const publicKey = await addToService(config, "ed25519");
    const key = await open(config, { home });
    const KeyId = (await kms.describeKey({ KeyId: "alias/made" })).KeyMetadata.Arn;
    await kms.disableKey({ KeyId });
    await expect(key.sign(MESSAGE)).rejects.toThrow("DisabledException");
    expect((await open(config, { home })).problem()).toContain("DisabledException");
    await kms.enableKey({ KeyId });
    await until("the problem to clear", () => !key.problem());
    await kms.updateAlias({ AliasName: "alias/made", TargetKeyId: empty });
    expect(await verify(publicKey, MESSAGE, await key.sign(MESSAGE))).toBe(true);
    await expect(open(config, { home })).rejects.toThrow("is now another key");

    vi.stubEnv("AWS_ACCESS_KEY_ID", undefined);
    expect(await failure(open(config))).toMatchObject({ exitCode: 78, hint: expect.stringContaining("a role") });
  });
});
