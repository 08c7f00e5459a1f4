// The servers that Pawl keeps its state or its key in.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { freeAddress, until } from "./processes.mjs";

/** Three members with default settings. Gives their URLs, the leader's first. */
export async function startEtcd(dir, launch) {
  const members = [];
  for (const name of ["a", "b", "c"]) {
    members.push({ name, client: `http://${await freeAddress()}`, peer: `http://${await freeAddress()}` });
  }
  const cluster = members.map(({ name, peer }) => `${name}=${peer}`).join();
  for (const { name, client, peer } of members) {
    launch([
      "etcd",
      `--name=${name}`,
      `--data-dir=${join(dir, `etcd-${name}`)}`,
      `--listen-client-urls=${client}`,
      `--advertise-client-urls=${client}`,
      `--listen-peer-urls=${peer}`,
      `--initial-advertise-peer-urls=${peer}`,
      `--initial-cluster=${cluster}`,
    ]);
  }
  const urls = members.map(({ client }) => client);
  const leader = await until("an etcd leader", async () => {
    for (const url of urls) {
      const reply = await fetch(`${url}/metrics`, { signal: AbortSignal.timeout(2_000) });
      if ((await reply.text()).includes("\netcd_server_is_leader 1")) return url;
    }
  });
  return [...new Set([leader, ...urls])];
}

/** An unsealed OpenBao with the transit engine. Gives the settings by which a key's table reaches it. */
export async function startOpenBao(dir, launch, program) {
  const [address, config, tokenFile] = [await freeAddress(), join(dir, "bao.json"), join(dir, "bao-token")];
  const url = `http://${address}`;
  const listener = [{ tcp: { address, tls_disable: true } }];
  writeFileSync(config, JSON.stringify({ storage: { inmem: {} }, listener, api_addr: url, disable_clustering: true }));
  launch([program, "server", `-config=${config}`]);
  const post = async (path, body, token = "") => {
    const request = { method: "POST", headers: { "x-vault-token": token }, body: JSON.stringify(body) };
    const reply = await fetch(`${url}/v1/${path}`, request);
    if (!reply.ok) throw new Error(`${path}: ${reply.status}`);
    return reply;
  };
  await until("OpenBao to listen", () => fetch(`${url}/v1/sys/seal-status`));
  const { root_token: token, keys } = await (await post("sys/init", { secret_shares: 1, secret_threshold: 1 })).json();
  await post("sys/unseal", { key: keys[0] });
  await until("OpenBao to serve", () => post("sys/mounts/transit", { type: "transit" }, token));
  writeFileSync(tokenFile, token, { mode: 0o600 });
  return { vault: url, token_file: tokenFile };
}
