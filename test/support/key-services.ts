// A real OpenBao server and an emulator of AWS KMS, on loopback, until the test ends.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { freePort, launch, tempDir, until } from "./process.js";
import { keyServiceTool } from "./tools.js";

/** The least that a signer needs, as docs/key-services.md gives it. */
export const signerPolicy = (name: string) => `
path "transit/keys/${name}" { capabilities = ["read"] }
path "transit/sign/${name}" { capabilities = ["update"] }
path "auth/token/renew-self" { capabilities = ["update"] }`;

/** It keeps its data on disk, so it can be restarted. With `tls`, it also listens at `tlsUrl`. */
export async function startOpenBao(tls?: { cert: string; key: string }) {
  const dir = tempDir();
  const [port, tlsPort] = [await freePort(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const secure = tls && { address: `127.0.0.1:${tlsPort}`, tls_cert_file: tls.cert, tls_key_file: tls.key };
  const config = {
    storage: { pebbledb: { path: join(dir, "data") } },
    listener: [{ address: `127.0.0.1:${port}`, tls_disable: true }, ...(secure ? [secure] : [])].map((tcp) => ({
      tcp,
    })),
    api_addr: url,
    disable_clustering: true,
  };
  writeFileSync(join(dir, "bao.json"), JSON.stringify(config));
  let [server, rootToken, unsealKey] = [undefined, "", ""];
  let files = 0;

  const bao = {
    url,
    tlsUrl: `https://127.0.0.1:${tlsPort}`,
    /** A call as root: a POST if it has a body. */
    async api(path: string, body?, { method = body ? "POST" : "GET", token = rootToken, namespace = "" } = {}) {
      const headers = { "x-vault-token": token, "x-vault-namespace": namespace };
      const response = await fetch(`${url}/v1/${path}`, { method, headers, body: body && JSON.stringify(body) });
      const text = await response.text();
      if (!response.ok) throw new Error(`${path}: ${response.status} ${text}`);
      return text ? JSON.parse(text) : undefined;
    },
    async start() {
      server = launch(keyServiceTool("bao"), ["server", `-config=${join(dir, "bao.json")}`]);
      await until("OpenBao to listen", () => bao.api("sys/seal-status"));
    },
    stop: () => server.stop("SIGKILL"),
    signal: (name: string) => process.kill(-server.child.pid, name),
    async unseal() {
      await bao.api("sys/unseal", { key: unsealKey });
      await until("OpenBao to serve", () => bao.api("sys/mounts"));
    },
    /** Gives the path. */
    saveSecret(secret: string, path = join(dir, `secret-${files++}`)) {
      writeFileSync(path, `${secret}\n`, { mode: 0o600 });
      return path;
    },
    async deleteKey(name: string) {
      await bao.api(`transit/keys/${name}/config`, { deletion_allowed: true });
      await bao.api(`transit/keys/${name}`, undefined, { method: "DELETE" });
    },
    rootTokenFile: () => bao.saveSecret(rootToken),
    /** A token that has this policy and no other. */
    async token(policy: string, options = {}) {
      const name = `policy-${files++}`;
      await bao.api(`sys/policies/acl/${name}`, { policy });
      const request = { policies: [name], no_default_policy: true, ...options };
      return (await bao.api("auth/token/create", request)).auth.client_token;
    },
    /** The settings by which a table logs in to a new role. */
    async appRole(policy: string, options = {}) {
      await bao.api("sys/auth/approle", { type: "approle" });
      await bao.api("sys/policies/acl/signer", { policy });
      await bao.api("auth/approle/role/signer", {
        token_policies: "signer",
        token_no_default_policy: true,
        ...options,
      });
      const { role_id } = (await bao.api("auth/approle/role/signer/role-id")).data;
      const { secret_id } = (await bao.api("auth/approle/role/signer/secret-id", {})).data;
      return { role_id, secret_id_file: bao.saveSecret(secret_id) };
    },
  };
  await bao.start();
  const secrets = await bao.api("sys/init", { secret_shares: 1, secret_threshold: 1 });
  [rootToken, unsealKey] = [secrets.root_token, secrets.keys[0]];
  await bao.unseal();
  await bao.api("sys/mounts/transit", { type: "transit" });
  return bao;
}

/** Leaves the SDK, here and in every child, made-up credentials and no way to AWS or to an instance's metadata. */
export function confineAws(endpoint: string) {
  for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) vi.stubEnv(name, undefined);
  const env = {
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_ENDPOINT_URL: endpoint,
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test",
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

export async function startAwsEmulator() {
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  confineAws(endpoint);
  // Without the last three it would listen on every interface, and stop Docker containers that it takes for its own.
  const env = {
    ...process.env,
    TMPDIR: tempDir(),
    BIND_HOST: "127.0.0.1",
    GATEWAY_PORT: `${port}`,
    SFTP_ENABLED: "0",
    IOT_MTLS_ENABLED: "0",
    DOCKER_HOST: "unix:///nonexistent",
  };
  launch(keyServiceTool("ministack"), [], { env, cwd: env.TMPDIR });
  const { KMS } = await import("@aws-sdk/client-kms");
  const table = { region: "eu-west-1", endpoint };
  const kms = new KMS({ ...table, maxAttempts: 1 });
  onTestFinished(() => kms.destroy());
  await until("the AWS emulator", () => kms.listKeys({}));
  return { kms, table };
}
