import { X509Certificate } from "node:crypto";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { expect, it, onTestFinished } from "vitest";
import { addressOf } from "../../src/keys/public-key.js";
import { ledgerId } from "../../src/ledger/trail.js";
import { MetricsServer } from "../../src/ops/metrics-server.js";
import { openStore } from "../../src/store/open.js";
import { certify, newTlsKey } from "../../src/tls/authority.js";
import { A, B, CHAIN, precommit, prevote } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { ledgerOn } from "../support/signer.js";
import { socketNode } from "../support/socket-node.js";
import { emptyToken } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { homeWithMetrics, page, scrape } from "./scrape.js";

const READY = { status: 200, text: "ready\n" };
const ALIVE = { status: 200, text: "ok\n" };

it("counts requests by outcome from zero, times each phase, and shows the last position", async () => {
  const home = await homeWithMetrics();
  await home.start();
  const client = home.client();
  const before = await scrape(home);
  expect(before.value("requests_total", { outcome: "conflict" })).toBe(0);
  expect(before.value("sign_duration_seconds_count", { phase: "total" })).toBe(0);
  expect(before.value("last_signature_age_seconds")).toBeUndefined();

  const began = Date.now();
  const last = (block) => precommit(7, block, { round: 2 });
  for (const vote of [prevote(7), last(A), last(A), last(B), prevote(1), prevote(2), prevote(-1)])
    await outcomeOf(client.signVote(CHAIN, vote));
  const { value, samples } = await scrape(home);
  const counts = samples.filter(({ name }) => name === "requests_total").map((one) => [one.labels.outcome, one.value]);
  expect(Object.fromEntries(counts)).toEqual({
    ...{ signed: 2, repeated: 1, conflict: 1, stale: 2, invalid: 1 },
    ...{ forbidden: 0, halted: 0, unavailable: 0 },
  });
  const [key, store, total] = ["key", "store", "total"].map((phase) => {
    expect(value("sign_duration_seconds_count", { phase })).toBe(2);
    return value("sign_duration_seconds_sum", { phase });
  });
  expect(Math.min(key, store)).toBeGreaterThan(0);
  expect(total).toBeGreaterThanOrEqual(key + store);
  expect(["height", "round", "step"].map((part) => value(`last_${part}`))).toEqual([7, 2, 3]);
  const elapsed = (Date.now() - began) / 1000;
  expect(Math.max(total, value("last_signature_age_seconds"))).toBeLessThanOrEqual(elapsed);
  expect(value("validator_info", { chain_id: CHAIN, address: home.key().address, custody: "plaintext" })).toBe(1);
});

it("follows connections, and takes no label from a peer", async () => {
  const node = await socketNode("unix");
  const home = await homeWithMetrics({ nodes: [node.url] });
  await home.ok("cert", "issue", "peer-text");
  await home.start();
  const connections = async () => {
    const { value } = await scrape(home);
    return `${value("node_connected", { node: node.url })} ${value("client_connected", { client: "client" })}`;
  };
  expect(await connections()).toBe("0 0");
  const [peer, client] = [await node.accept(), home.client()];
  await peer.sign(prevote(1));
  await client.getPubKey(CHAIN);
  expect(await connections()).toBe("1 1");

  const series = ({ samples }) => samples.map(({ name, labels }) => [name, labels]);
  const before = series(await scrape(home));
  expect((await peer.sign(prevote(2), "peer-text")).refused).toBe("forbidden");
  expect(await outcomeOf(client.signVote("peer-text", prevote(2)))).toBe("forbidden");
  expect(await outcomeOf(home.client(home.tls("peer-text")).signVote(CHAIN, prevote(2)))).toBe("forbidden");
  expect((await page(home, "/peer-text")).status).toBe(404);
  expect(series(await scrape(home))).toEqual(before);

  peer.socket.destroy();
  client.close();
  await until("both to be gone", async () => (await connections()) === "0 0");
});

it("is alive but not ready while a validator is halted", async () => {
  const home = await homeWithMetrics();
  await home.start();
  expect(await page(home, "/readyz?from=probe")).toEqual(READY);
  const store = await openStore({ home: home.dir });
  const id = ledgerId(await addressOf({ algorithm: "ed25519", bytes: home.key().publicKey }), CHAIN);
  await ledgerOn(store, id).halt("a second signer", [5n, 0n, 3n], "test");
  await store.close();

  expect(await outcomeOf(home.client().signVote(CHAIN, prevote(9)))).toBe("halted");
  const { value } = await scrape(home);
  expect([value("halted"), value("requests_total", { outcome: "halted" })]).toEqual([1, 1]);
  expect(await page(home, "/readyz")).toEqual({ status: 503, text: `${CHAIN}: halted: a second signer\n` });
  expect(await page(home, "/healthz")).toEqual(ALIVE);

  await home.ok("resume");
  expect((await scrape(home)).value("halted")).toBe(0);
  expect(await page(home, "/readyz")).toEqual(READY);
});

it("shows a sign state that cannot be read", async () => {
  const home = await homeWithMetrics();
  await home.start();
  expect((await scrape(home)).value("store_up")).toBe(1);
  const { default: Database } = await import("better-sqlite3");
  const db = new Database(home.path("state.db"));
  for (const table of db.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all())
    db.exec(`DROP TABLE ${table}`);
  db.close();
  expect((await scrape(home)).value("store_up")).toBe(0);
  expect(await page(home, "/readyz")).toEqual({ status: 503, text: expect.stringContaining(`${CHAIN}: store: `) });
});

it("drops the series of a validator that a reload removed, and keeps the others' counts", async () => {
  const home = await homeWithMetrics();
  await home.addValidator("second", { chain_id: "second-1", clients: ["client"] });
  const daemon = await home.start();
  for (const chain of [CHAIN, "second-1"]) await home.client().signVote(chain, prevote(1));
  expect((await scrape(home)).value("requests_total", { validator: "second", outcome: "signed" })).toBe(1);
  home.edit((config) => config.validator.pop());
  expect((await daemon.reload()).msg).toBe("reloaded");
  const { text, value } = await scrape(home);
  expect(text).not.toContain('"second');
  expect([value("requests_total", { outcome: "signed" }), value("reload_ok")]).toEqual([1, 1]);

  home.edit((config) => Object.assign(config, { typo: 1 }));
  await daemon.reload();
  expect((await scrape(home)).value("reload_ok")).toBe(0);
});

it("gives each certificate's expiry, and the sooner of two with one name", async () => {
  const home = await homeWithMetrics();
  const pem = (file: string) => readFileSync(home.path("tls", file), "utf8");
  const endOf = (text: string) => Date.parse(new X509Certificate(text).validTo) / 1000;
  const daemon = await home.start();
  await home.client().getPubKey(CHAIN);
  const expiry = async (role: string) => (await scrape(home)).value("certificate_expiry_timestamp_seconds", { role });
  for (const role of ["server", "ca", "client"]) expect(await expiry(role)).toBe(endOf(pem(`${role}.crt`)));

  const authority = { cert: pem("ca.crt"), key: pem("ca.key") };
  const name = new X509Certificate(authority.cert).subject.replace("CN=", "");
  const namesake = await certify(authority, { name, days: 3 }, newTlsKey());
  appendFileSync(home.path("tls/ca.crt"), namesake + authority.cert);
  writeFileSync(
    home.path("tls/server.crt"),
    await certify(authority, { name: "server", hosts: ["127.0.0.1"], days: 9 }, pem("server.key")),
  );
  expect((await daemon.reload()).msg).toBe("reloaded");
  expect(await expiry("ca")).toBe(endOf(namesake));
  expect(await expiry("server")).toBe(endOf(pem("server.crt")));
});

it("answers 500 rather than crash if the status cannot be had", async () => {
  const port = await freePort();
  const server = new MetricsServer({ host: "127.0.0.1", port }, () => Promise.reject(new Error("no status")));
  await server.listen();
  const answer = await page({ config: { metrics: { listen: `127.0.0.1:${port}` } } }, "/metrics");
  await server.close();
  expect(answer).toEqual({ status: 500, text: "no status\n" });
});

describeWith(["softhsm2-util"], "the metrics of a token", () => {
  it("show it pulled, and put back", async () => {
    const [home, token] = [await homeWithMetrics(), emptyToken()];
    const { name: _, kind: _kind, ...table } = token.config;
    home.edit((config) => Object.assign(config.key, { main: table }));
    await home.ok("keys", "generate", "main");
    await home.ok("state", "init");
    await home.start();
    expect((await scrape(home)).value("key_up")).toBe(1);
    token.pull();
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("unavailable");
    await until("the key to be down", async () => (await scrape(home)).value("key_up") === 0);
    expect(await page(home, "/readyz")).toEqual({ status: 503, text: expect.stringContaining(`${CHAIN}: key: `) });
    token.putBack();
    await until("the key to be up", async () => (await scrape(home)).value("key_up") === 1);
  });
});

it("makes one page for requests that come together, and drops a client that pipelines", async () => {
  let pages = 0;
  const address = { host: "127.0.0.1", port: await freePort() };
  const server = new MetricsServer(address, async () => ++pages && { validators: [], certificates: [] });
  await server.listen();
  onTestFinished(() => server.close());
  const socket = connect(address)
    .on("error", () => {})
    .resume();
  socket.write("GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n".repeat(1000));
  await new Promise((resolve) => socket.on("close", resolve));
  expect(pages).toBe(1);
  // With no validator yet, the daemon is still starting.
  expect((await fetch(`http://127.0.0.1:${address.port}/readyz`)).status).toBe(503);
});
