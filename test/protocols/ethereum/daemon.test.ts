import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { privateFile } from "../../keys/helpers.js";
import { ethereumHome, rpcClient, stepNamed, VECTORS } from "../../support/geth.js";
import { CHAIN, precommit } from "../../support/messages.js";
import { outcomeOf, pawl, startService } from "../../support/pawl.js";
import { freePort, tempDir } from "../../support/process.js";

/** Gives the code of the refusal, or "signed". */
const outcome = async (client, name: string) =>
  (await client.send(stepNamed(name).request)).error?.message.split(":")[0] ?? "signed";

async function expectVectors(socket: string) {
  const client = await rpcClient(socket);
  for (const { name, request, result, refused } of VECTORS.sequence) {
    const error = { code: -32_000, message: expect.stringMatching(`^${refused}: `) };
    expect(await client.send(request), name).toEqual({
      jsonrpc: "2.0",
      id: request.id,
      ...(refused ? { error } : { result }),
    });
  }
}

describe("an Ethereum validator", () => {
  it("answers the vectors, and has each signature in a trail that can be verified, also after a kill", async () => {
    const home = await ethereumHome({ key: true });
    expect(home.address).toBe(VECTORS.address);
    const signer = await home.start();
    await expectVectors(home.socket);
    expect(await home.ok("status")).toMatch(/Guard +none.*custody and audit/);
    await signer.stop("SIGKILL");

    const base64 = (hex) => Buffer.from(hex.slice(2), "hex").toString("base64");
    const signed = VECTORS.sequence.filter(({ signature }) => signature);
    const trail = (await home.ok("audit", "list", "--kind", "signed")).trim().split("\n");
    expect(trail.map((line) => JSON.parse(line))).toMatchObject(
      signed.map(({ preimage, signature }) => ({ sign_bytes: base64(preimage), signature: base64(signature) })),
    );
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true, signatures: signed.length }]);
    expect((await home.json("status")).validators).toMatchObject([{ guarded: false }]);

    const database = new Database(home.path("state.db"));
    const [first, other] = [base64(signed[0].signature), base64(signed[1].signature)];
    database.prepare("UPDATE audit SET entry = replace(entry, ?, ?)").run(first, other);
    database.close();
    expect(await home.json("audit", "verify")).toMatchObject([{ fault: expect.stringContaining("does not verify") }]);
  });

  it("only seals by default, and takes a new allow and a new socket at a reload", async () => {
    const home = await ethereumHome({ key: true, allow: [] });
    const signer = await home.start();
    expect((await home.json("status")).problems).toEqual([expect.stringContaining("no node is connected")]);
    const client = await rpcClient(home.socket);
    const outcomes = async () => [
      await outcome(client, "header"),
      await outcome(client, "type 2"),
      await outcome(client, "text of 17 bytes"),
    ];
    expect(await outcomes()).toEqual(["signed", "forbidden", "forbidden"]);
    const reloadWith = (settings) => {
      home.edit(({ validator }) => Object.assign(validator[0], settings));
      return signer.reload();
    };
    await reloadWith({ allow: ["message"] });
    for (let count = 0; count < 5; count++) await outcome(client, "header");
    for (const { code, stdout } of await Promise.all([home.run("status"), home.run("doctor")])) {
      expect([code, stdout]).toEqual([1, expect.stringMatching(/every request.*not list "seal"/)]);
    }
    expect(await outcomes()).toEqual(["forbidden", "forbidden", "signed"]);

    expect((await reloadWith({ listen: `unix://${home.keyFile}` })).reason).toContain("it is not a socket");
    expect(await outcome(client, "text of 17 bytes")).toBe("signed");
    expect((await reloadWith({ listen: `unix://${home.socket}2` })).msg).toBe("reloaded");
    expect([await client.next(), existsSync(home.socket)]).toEqual([undefined, false]);
    // geth connects only when it has something to sign, so this one is not missed.
    expect((await home.json("status")).problems).toEqual([]);
    expect(await outcome(await rpcClient(`${home.socket}2`), "text of 17 bytes")).toBe("signed");

    renameSync(home.keyFile, `${home.socket}2`);
    await signer.logged("cannot listen");
    const [status, findings] = await Promise.all([home.json("status"), home.json("doctor")]);
    expect(status.problems).toEqual([expect.stringContaining("it is not a socket")]);
    expect(findings.filter(({ level }) => level === "fail")).toContainEqual(
      expect.objectContaining({ check: `socket unix://${home.socket}2` }),
    );
    rmSync(`${home.socket}2`);
    await signer.logged("listening", 3);
    expect([await signer.stop(), existsSync(`${home.socket}2`)]).toEqual([0, false]);
  });

  it("leaves a socket to the signer that has it, until that one hands over", async () => {
    const old = await ethereumHome({ key: true });
    const daemon = await old.start();
    const listen = ["--listen", `unix://${old.socket}`];
    const rival = await ethereumHome({ args: listen });
    expect(await rival.run("start")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("another program listens"),
    });
    expect(await outcome(await rpcClient(old.socket), "header")).toBe("signed");

    const state = privateFile(await old.ok("handover", "--to", "pawl"));
    expect(await outcome(await rpcClient(old.socket), "header")).toBe("halted");
    await daemon.stop();
    expect(existsSync(old.socket)).toBe(false);
    const next = await ethereumHome({ key: true, args: [...listen, "--state", state] });
    await next.start();
    expect(await outcome(await rpcClient(old.socket), "header")).toBe("signed");
    expect(await next.json("audit", "verify")).toMatchObject([{ ok: true, signatures: 1 }]);
  });

  it("answers the vectors through the bridge, and only to its own clients", async () => {
    const grpc = `127.0.0.1:${await freePort()}`;
    const home = await ethereumHome({ key: true, listen: false, args: ["--grpc", grpc] });
    expect(home.printed).toContain("pawl bridge --listen");
    await home.addValidator("hub", { clients: ["client"] });
    const signer = await home.start();
    const bridgeFor = async (chain) => {
      const socket = join(tempDir(), "bridge.ipc");
      await startService([
        "bridge",
        "--listen",
        `unix://${socket}`,
        "--chain",
        chain,
        "--signer",
        grpc,
        "--tls",
        home.path("tls"),
      ]);
      return socket;
    };
    const [socket, wrongProtocol] = await Promise.all([bridgeFor(VECTORS.chain_id), bridgeFor(CHAIN)]);
    await expectVectors(socket);
    expect(await outcome(await rpcClient(wrongProtocol), "header")).toBe("forbidden");
    expect(await outcomeOf(home.client().signVote(VECTORS.chain_id, precommit(1)))).toBe("forbidden");
    expect(await outcomeOf(home.client().sign(VECTORS.chain_id, Buffer.alloc(32)))).toBe("forbidden");
    expect(await outcomeOf(home.client().signVote(CHAIN, precommit(1)))).toBe("signed");

    const client = await rpcClient(socket);
    home.edit(({ validator }) => Object.assign(validator[0], { clients: [] }));
    await signer.reload();
    expect(await outcome(client, "header")).toBe("forbidden");
    await signer.stop();
    expect(await outcome(client, "header")).toBe("unavailable");
  });

  it("has no height to close", async () => {
    const home = await ethereumHome();
    expect(await home.run("state", "raise", "--height", "5")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--height does not apply"),
    });
  });
});

it.each([
  ["chain_id must be the chain's ID in decimal", ["--chain", "0x539"]],
  ["seal, transaction, message", ["--allow", "seal,typed"]],
  ["unix:///ABSOLUTE/PATH", ["--listen", "tcp://127.0.0.1:8550"]],
  ["needs secp256k1eth", ["--algorithm", "ed25519"]],
  ["which the protocol tendermint does not have", ["--protocol", "tendermint", "--allow", "seal"]],
])("init says: %s", async (cause, args) => {
  const home = join(tempDir(), "home");
  const result = await pawl(["init", "--home", home, "--protocol", "ethereum", "--chain", "1", "--plaintext", ...args]);
  expect([result.stderr, existsSync(home)]).toEqual([expect.stringContaining(cause), false]);
});
