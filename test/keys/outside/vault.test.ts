import { createPublicKey } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { expect, it } from "vitest";
import { readForeignKey } from "../../../src/keys/key-file.js";
import { addToService } from "../../../src/keys/outside/services.js";
import { wrapKey } from "../../../src/keys/outside/wrap.js";
import { signerPolicy, startOpenBao } from "../../support/key-services.js";
import { B, CHAIN, isSignatureOf, precommit } from "../../support/messages.js";
import { makeHome } from "../../support/pawl.js";
import { tempDir, until } from "../../support/process.js";
import { socketNode } from "../../support/socket-node.js";
import { describeWith } from "../../support/tools.js";
import { failure, hex, open, privateFile, SAVED_AS, vectorOf } from "../helpers.js";
import { keyConfig, signs } from "./helpers.js";

const MANUAL = readFileSync(new URL("../../../docs/key-services.md", import.meta.url), "utf8");
const [SIGNER_POLICY, ADDER_POLICY] = MANUAL.match(/(?<=```hcl\n)[^`]+/g);

describeWith(["bao"], "a key in OpenBao", () => {
  it("is added under the manual's policies, over TLS and in a namespace, and each mistake is named", async () => {
    const home = await makeHome();
    const bao = await startOpenBao({ cert: home.path("tls/server.crt"), key: home.path("tls/server.key") });
    expect(SIGNER_POLICY.trim()).toBe(signerPolicy("hub").trim());
    const token = await bao.token(SIGNER_POLICY + ADDER_POLICY);
    const table = {
      vault: bao.tlsUrl,
      ca: home.path("tls/ca.crt"),
      token_file: bao.saveSecret(token),
      timeout_ms: 30_000,
    };
    const vector = vectorOf("ed25519");
    const privateKey = await readForeignKey(privateFile(vector.key_file), {});
    await addToService(keyConfig(table), privateKey);
    const key = await open(keyConfig(table));
    expect(hex(await key.sign(Buffer.from(vector.message, "hex")))).toBe(vector.signature);
    expect(await key.sign(new Uint8Array())).toHaveLength(64);
    expect(key.signDigest).toBeUndefined();
    for (const added of ["ed25519", privateKey]) {
      await expect(addToService(keyConfig(table), added)).rejects.toThrow("already exists");
    }
    expect(() => addToService(keyConfig(table), "secp256k1")).toThrow("cannot keep a secp256k1 key in Vault");
    expect(() => addToService(keyConfig(table), { ...privateKey, expanded: true })).toThrow("no seed");
    for (const save of Object.values(SAVED_AS))
      await open(keyConfig({ ...table, token_file: privateFile(save(token)) }));

    const asRoot = { ...table, token_file: bao.rootTokenFile() };
    await bao.api("sys/namespaces/team", {});
    await bao.api("sys/mounts/consensus/keys", { type: "transit" }, { namespace: "team" });
    const inTeam = keyConfig({ ...asRoot, namespace: "team", mount: "consensus/keys" });
    expect(hex((await addToService(inTeam, "ed25519")).bytes)).not.toBe(vector.public_key);

    await bao.api("transit/keys/aes", {});
    const readOnly = bao.saveSecret(await bao.token(SIGNER_POLICY.replace("sign/", "verify/")));
    for (const [change, cause] of [
      [{ ca: undefined }, "certificate"],
      [{ ca: table.token_file }, "holds no certificate"],
      [{ name: "absent" }, "no such key"],
      [{ name: "aes" }, "its type is aes256-gcm96"],
      [{ mount: "absent" }, "404"],
      [{ key_version: 2 }, "no version 2, only 1"],
      [{ token_file: "absent" }, "missing or empty"],
      [{ token_file: bao.saveSecret(`${token}x`) }, "403"],
      [{ token_file: readOnly }, "403 to transit/sign/hub"],
    ]) {
      const { exitCode, message, hint } = await failure(open(keyConfig({ ...asRoot, ...change })));
      expect([exitCode, message]).toEqual([78, expect.stringContaining(cause)]);
      expect(message + hint).not.toContain(token);
    }

    await bao.deleteKey("hub");
    const generated = await addToService(keyConfig(table), "ed25519");
    await bao.api("transit/keys/hub/rotate", {});
    expect((await open(keyConfig(table))).publicKey).toEqual(generated);
    const second = await open(keyConfig({ ...table, key_version: 2 }));
    expect(await signs(second)).toBe(true);
    expect(second.publicKey).not.toEqual(generated);
  });

  it("renews its token, logs in anew before the token's end, and does not get its role locked out", async () => {
    const bao = await startOpenBao();
    await bao.api("transit/keys/hub", { type: "ed25519" });
    const table = { vault: bao.url, timeout_ms: 30_000 };
    const token = await bao.token(SIGNER_POLICY, { period: "4s" });
    const byFile = await open(keyConfig({ ...table, token_file: bao.saveSecret(token) }));
    const role = await bao.appRole(SIGNER_POLICY, { token_ttl: "4s", token_max_ttl: "5s" });
    const byRole = await open(keyConfig({ ...table, ...role }));
    const witness = await bao.token(SIGNER_POLICY, { ttl: "5s" });

    const wrong = keyConfig({ ...table, ...role, secret_id_file: bao.saveSecret("wrong") });
    for (let count = 0; count < 10; count++) expect((await failure(open(wrong))).exitCode).toBe(78);
    await until("a token that nobody renews to end", () => failure(bao.api("auth/token/lookup", { token: witness })));
    expect([await signs(byFile), await signs(byRole)]).toEqual([true, true]);
    expect(await signs(await open(keyConfig({ ...table, ...role })))).toBe(true);

    await bao.api("sys/leases/revoke-prefix/auth/approle", {});
    expect(await signs(byRole)).toBe(true);
  });

  it("is unavailable alone through every fault, signs again unaided, and never as another key", async () => {
    const [bao, vaultNode, fileNode] = [await startOpenBao(), await socketNode(), await socketNode()];
    const home = await makeHome({ nodes: [vaultNode.url] });
    const { publicKey } = home.key();
    const fileKey = await home.addValidator("file", { nodes: [fileNode.url] });
    const tokenFile = bao.rootTokenFile();
    home.edit((config) => {
      config.key.main = { vault: bao.url, name: "hub", token_file: tokenFile };
    });
    await home.ok("keys", "import", home.path("keys/main.json"), "main");
    let token = await bao.token(SIGNER_POLICY);
    bao.saveSecret(token, tokenFile);

    // The first start, and the verbs, meet a sealed server.
    await bao.api("sys/seal", {});
    await home.ok("state", "show", "--validator", CHAIN);
    expect(await home.run("doctor")).toMatchObject({ code: 1, stdout: expect.stringContaining("is sealed") });
    const signer = await home.start();
    const [inVault, inFile] = [await vaultNode.accept(), await fileNode.accept()];
    let height = 0;
    async function vote() {
      const message = precommit(++height, undefined, { extension: Buffer.from("prices") });
      const [reply, other] = await Promise.all([inVault.sign(message), inFile.sign(message)]);
      expect(isSignatureOf(fileKey.publicKey, message, other)).toBe(true);
      expect(reply.refused ?? isSignatureOf(publicKey, message, reply)).toBeOneOf([true, "unavailable"]);
      return reply.description ?? "signed";
    }
    /** Not by `until`, which would take a failed expectation for "not yet". */
    async function voteUntil(outcome: string) {
      const deadline = Date.now() + 60_000;
      for (let last = await vote(); !last.includes(outcome); last = await vote()) {
        if (Date.now() > deadline) throw new Error(`Waited for "${outcome}", but the last reply was "${last}"`);
      }
    }
    await voteUntil("is sealed");
    const [status, doctor] = await Promise.all([home.run("status"), home.run("doctor")]);
    for (const report of [status, doctor]) {
      expect(report).toMatchObject({ code: 1, stdout: expect.stringContaining("is sealed") });
    }
    await bao.unseal();
    await voteUntil("signed");

    const quota = "sys/quotas/rate-limit/tight";
    const faults = {
      "is sealed": [() => bao.api("sys/seal", {}), () => bao.unseal()],
      ECONNREFUSED: [() => bao.stop(), () => bao.start().then(bao.unseal)],
      "no answer within 1000 ms": [() => bao.signal("SIGSTOP"), () => bao.signal("SIGCONT")],
      "rate limit": [
        () => bao.api(quota, { path: "transit/", rate: 1, interval: "1h" }),
        () => bao.api(quota, undefined, { method: "DELETE" }),
      ],
      "answered 403": [
        async () => {
          const expiring = await bao.token(SIGNER_POLICY, { explicit_max_ttl: "1s" });
          bao.saveSecret(expiring, tokenFile);
          await bao.api("auth/token/revoke", { token });
          await until("the token to expire", () => failure(bao.api("auth/token/lookup", { token: expiring })));
        },
        async () => {
          token = await bao.token(SIGNER_POLICY);
          bao.saveSecret(token, tokenFile);
        },
      ],
      "is now another key": [
        () => bao.deleteKey("hub").then(() => bao.api("transit/keys/hub", { type: "ed25519" })),
        async () => {
          await bao.deleteKey("hub");
          // Not by Pawl, whose imports cannot be rotated.
          const wrappingKey = createPublicKey((await bao.api("transit/wrapping_key")).data.public_key);
          const wrapped = wrapKey(await readForeignKey(home.path("keys/main.json"), {}), wrappingKey);
          const request = { type: "ed25519", ciphertext: wrapped.toString("base64"), allow_rotation: true };
          await bao.api("transit/keys/hub/import", request);
        },
      ],
    };
    for (const [cause, [begin, end]] of Object.entries(faults)) {
      await begin();
      await voteUntil(cause);
      await end();
      await voteUntil("signed");
    }
    await bao.api("transit/keys/hub/rotate", {});
    await voteUntil("signed");
    expect((await inVault.sign(precommit(height, B))).refused).toBe("conflict");
    await until("the problem to clear", async () => !(await home.json("status")).validators[0].key_problem);
    expect(signer.stderr).not.toContain(token);
    expect(await signer.stop()).toBe(0);
  });

  it("is recorded by the verb that gives it sign state, and by none that reads", async () => {
    const [bao, home] = await Promise.all([startOpenBao(), makeHome()]);
    await bao.api("transit/keys/main", { type: "ed25519" });
    home.edit(({ key }) => Object.assign(key, { main: { vault: bao.url, token_file: bao.rootTokenFile() } }));
    const [shown, doctor] = await Promise.all([home.json("keys", "show", "main"), home.run("doctor")]);
    expect(doctor.stdout).toContain("and its service signs");
    expect(existsSync(home.path("public-keys"))).toBe(false);
    await home.ok("state", "init", "--force");
    await bao.stop();
    expect((await home.json("keys", "list")).keys[0]).toMatchObject({ custody: "vault", address: shown.address });
  });

  it("shows an outage while it is idle, and waits at a start for a token file that is not there yet", async () => {
    const [bao, home] = [await startOpenBao(), tempDir()];
    await bao.api("transit/keys/hub", { type: "ed25519" });
    const config = keyConfig({ vault: bao.url, token_file: bao.rootTokenFile() });
    const idle = await open(config, { home });
    rmSync(config.login.token_file);
    const early = await open(config, { home });
    expect(early.problem()).toContain("missing or empty");
    bao.saveSecret(await bao.token(SIGNER_POLICY), config.login.token_file);
    await until("the problem to clear", () => !early.problem());
    await bao.api("sys/seal", {});
    expect(await until("the seal to show", () => idle.problem())).toContain("is sealed");
  });
});
