import { appendFileSync, chmodSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { cometState, newKey, nodeFiles, snapshot, tmkmsFiles, writeTree } from "../home/sources.js";
import { B, CHAIN, isSignatureOf, prevote } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort } from "../support/process.js";
import { emptyToken } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";

const textOf = (home) => readFileSync(home.path("pawl.toml"), "utf8");
/** Opening the database or taking the lock changes no fact. */
const factsOf = (home) => snapshot(home.dir).filter(([name]) => !/^state\.db-|\.lock$/.test(name));

describe("validator", () => {
  it("add, remove and add again serve one key and one state, beside a signer that never stops", async () => {
    const home = await makeHome();
    appendFileSync(home.path("pawl.toml"), "# Ask before you touch this.\n");
    chmodSync(home.path("pawl.toml"), 0o640);
    const original = textOf(home);
    await home.start();
    const client = home.client();

    await home.ok("validator", "add", "--chain-id", "two", "--plaintext");
    expect(textOf(home).startsWith(original)).toBe(true);
    expect(await home.ok("reload")).toContain(`${CHAIN}, two`);
    expect(isSignatureOf(home.key("two").publicKey, prevote(7), await client.signVote("two", prevote(7)), "two")).toBe(
      true,
    );

    await home.ok("validator", "remove", "two");
    await home.ok("reload");
    expect(await outcomeOf(client.signVote("two", prevote(8)))).toBe("forbidden");
    expect(await home.json("validator", "list")).toMatchObject([{ name: CHAIN, key: "main", clients: ["client"] }]);

    expect(await home.ok("validator", "add", "--chain", "two", "--name", "back", "--fresh")).toContain("was kept");
    await home.ok("reload");
    expect(await outcomeOf(client.signVote("two", prevote(7, B)))).toBe("conflict");
    expect(await outcomeOf(client.signVote("two", prevote(8)))).toBe("signed");
    expect(readdirSync(home.path("keys")).sort()).toEqual(["identity.json", "main.json", "two.json"]);
    expect(statSync(home.path("pawl.toml")).mode & 0o777).toBe(0o640);
  });

  it("add takes over a key with the checks of init, and a refusal writes nothing", async () => {
    const [home, key] = [await makeHome(), newKey()];
    const node = writeTree({ ...nodeFiles(key), "old.json": cometState(key, prevote(5)) });
    const add = (...more) => home.run("validator", "add", "--chain", CHAIN, "--client", "b", "--plaintext", ...more);
    const taking = ["--name", "b", "--key", join(node, "config/priv_validator_key.json")];
    const before = factsOf(home);
    for (const [args, code, cause] of [
      [[], 1, "needs a --name"],
      [taking, 2, "--key needs the key's sign state"],
      [[...taking, "--state", join(node, "old.json")], 1, "1234"],
      [["--name", "b", "--use-key", "main"], 1, "with that key on test-1 already exists"],
      [["--name", "b", "--grpc", ":1"], 2, "serves grpc on 127.0.0.1"],
    ]) {
      expect(await add(...args)).toMatchObject({ code, stderr: expect.stringContaining(cause) });
    }
    expect(factsOf(home)).toEqual(before);

    const added = await add(...taking, "--state", join(node, "data/priv_validator_state.json"));
    expect(added).toMatchObject({ code: 0, stdout: expect.stringContaining("1234") });
    await home.ok("validator", "remove", "b");
    expect(await add(...taking, "--fresh")).toMatchObject({ code: 0, stdout: expect.stringContaining("1234") });
    expect(Object.keys(home.config.key)).toEqual(["main", "b"]);
  });

  it("add makes neither a new key nor a new state when the state of a removed one is lost", async () => {
    const home = await makeHome({ args: ["--height", "50"] });
    await home.ok("validator", "remove", CHAIN);
    for (const file of ["state.db", "state.db-wal", "state.db-shm"]) rmSync(home.path(file), { force: true });
    const refused = await home.run("validator", "add", "--chain", CHAIN, "--plaintext");
    expect(refused).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('the key "main" needs the key\'s sign state'),
    });
  });

  it("add makes no new key while the one that may have served the chain cannot be read", async () => {
    const home = await makeHome();
    await home.ok("validator", "remove", CHAIN);
    chmodSync(home.path("keys/main.json"), 0o644);
    const refused = await home.run("validator", "add", "--chain", CHAIN, "--plaintext");
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("the key main cannot be read") });
  });

  it("commands that run at once all take effect, and two alike only once", async () => {
    const home = await makeHome();
    const adds = ["a", "b", "b"].map((chain) => home.run("validator", "add", "--chain", chain, "--plaintext"));
    const results = await Promise.all([...adds, home.run("cert", "issue", "n", "--validator", CHAIN)]);
    expect(results.map(({ code }) => code).sort()).toEqual([0, 0, 0, 1]);
    expect(home.config.validator.map(({ chain_id }) => chain_id).sort()).toEqual(["a", "b", CHAIN]);
    expect(home.config.validator[0].clients).toEqual(["client", "n"]);
    expect(readdirSync(home.path("seen"))).toHaveLength(3);
  });
});

describeWith(["softhsm2-util"], "validator add on a token", () => {
  it("makes one key there, which the same options find again after a removal", async () => {
    const [home, { module, token, pin_file }] = [await makeHome(), emptyToken().config];
    const add = () =>
      home.ok("validator", "add", "--chain", "two", "--module", module, "--token", token, "--pin-file", pin_file);
    const address = /Address +\w+/.exec(await add())[0];
    await home.ok("validator", "remove", "two");
    expect(await add()).toContain(address);
    await home.start();
    expect(await outcomeOf(home.client().signVote("two", prevote(1)))).toBe("signed");
  });
});

it("migrate moves a container's chains one at a time, and copies their one key once", async () => {
  const key = newKey();
  const files = tmkmsFiles(key);
  const chains = ["one", "two"];
  files["tmkms.toml"] = {
    chain: chains.map((id) => ({ id, key_format: { type: "hex" }, state_file: "/kms/state.json" })),
    providers: { softsign: [{ chain_ids: chains, path: "/kms/consensus.key" }] },
    validator: chains.map((id) => ({ chain_id: id, addr: `unix:///kms/${id}.sock`, secret_key: "/kms/identity.key" })),
  };
  const [home, source] = [await makeHome(), writeTree({ ...files, "consensus.key": key.seed })];
  const migrate = (...more) => home.run("migrate", source, "--plaintext", "--map-path", `/kms=${source}`, ...more);

  const before = factsOf(home);
  expect(await migrate("--dry-run")).toMatchObject({ code: 0, stdout: expect.stringContaining("Would add to") });
  expect(factsOf(home)).toEqual(before);
  for (const chain of chains) expect(await migrate("--chain", chain)).toMatchObject({ code: 0 });
  expect(await migrate("--chain", "two")).toMatchObject({ code: 1, stderr: expect.stringContaining("already exists") });

  expect(home.config.validator.slice(1)).toEqual(
    chains.map((id) => ({
      chain_id: id,
      key: "one",
      nodes: [`unix://${source}/${id}.sock`],
      identity: "keys/identity-2.json",
    })),
  );
  const { validators } = await home.json("status");
  expect(validators.slice(1)).toMatchObject(
    chains.map(() => ({ address: key.json.address, state: { height: "1234" } })),
  );
});

it("cert issue switches gRPC on for a client, and a renewal keeps the server's other hosts", async () => {
  const home = await makeHome({ nodes: ["unix:///nowhere/node.sock"] });
  await home.start();
  const issue = ["cert", "issue", "n", "--validator", CHAIN];
  expect(await home.run(...issue)).toMatchObject({ code: 2, stderr: expect.stringContaining("Add --grpc") });
  await home.ok(...issue, "--grpc", `127.0.0.2:${await freePort()}`);
  await home.ok("cert", "issue", "server", "--renew", "--host", "signer.test", "--drop-host", "::1");
  await home.ok("reload");
  expect(await outcomeOf(home.client(home.tls("n")).signVote(CHAIN, prevote(1)))).toBe("signed");
  const { hosts } = (await home.json("cert", "list")).find(({ name }) => name === "server");
  expect(hosts.sort()).toEqual(["127.0.0.1", "127.0.0.2", "localhost", "signer.test"]);
});

it("config check reads the files that the config names", async () => {
  const home = await makeHome();
  await home.ok("config", "check");
  rmSync(home.path("tls/server.key"));
  writeFileSync(home.path("keys/main.json"), "{");
  const stderr = expect.stringMatching(/server\.key does not exist.*\n.*main\.json is not valid JSON/);
  expect(await home.run("config", "check")).toMatchObject({ code: 78, stderr });
});
