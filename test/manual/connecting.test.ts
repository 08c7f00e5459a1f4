// The steps of docs/connecting.md and docs/containers.md that need no real node.
import { X509Certificate } from "node:crypto";
import { readFileSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { status } from "@grpc/grpc-js";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, grpcTools } from "../support/go.mjs";
import { MY_CHAIN, operatorOf, phrase } from "../support/manual.js";
import { prevote } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";
import { describeWith } from "../support/tools.js";

const PAGE = "docs/connecting.md";

async function operatorWithGrpc() {
  const operator = await operatorOf();
  const address = `${operator.local("127.0.0.1:26659")} --chain ${MY_CHAIN} --plaintext`;
  await operator.type(PAGE, "pawl init --grpc HOST:PORT", { "HOST:PORT": address });
  return operator;
}

describeWith(["go"], `${PAGE} with the standard gRPC tools`, () => {
  beforeAll(grpcTools, BUILD_TIMEOUT_MS);

  it("describes the services, and asks for their health", async () => {
    const [{ dir, home, follow }, tools] = [await operatorWithGrpc(), await grpcTools()];
    symlinkSync(tools.grpcurl, join(dir, "bin/grpcurl"));
    symlinkSync(tools.probe, join(dir, "bin/grpc-health-probe"));
    await home.start();
    // The probe allows one second for each, which is too short on a busy machine.
    const patience = { " -tls ": " -connect-timeout 30s -rpc-timeout 30s -tls " };
    expect(await follow(PAGE, "probe", "", patience)).toMatch(/rpc SignVote.*grpc.health.v1.Health is a service/s);
  });
});

it("docs/connecting.md: adds, renews and revokes a client, renews the server, and replaces the authority", async () => {
  const { dir, home, type } = await operatorWithGrpc();
  await home.start();
  const reload = () => type(PAGE, "pawl reload");
  const filesIn = (folder: string) => ({
    ca: join(dir, folder, "ca.crt"),
    cert: join(dir, folder, "client.crt"),
    key: join(dir, folder, "client.key"),
  });
  let height = 0;
  const ask = (folder: string, files = {}) =>
    outcomeOf(home.client({ ...filesIn(folder), ...files }).signVote(MY_CHAIN, prevote(++height))).catch((error) =>
      error.code === status.UNAVAILABLE ? "shut out" : Promise.reject(error),
    );
  const certificate = (path: string) => new X509Certificate(readFileSync(path));
  const add = (NAME: string, DIR: string) =>
    type(PAGE, "pawl cert issue NAME --validator VALIDATOR --out DIR", { NAME, VALIDATOR: MY_CHAIN, DIR });

  await add("node-1", "first");
  expect(await ask("first")).toBe("forbidden");
  await reload();
  expect(await ask("first")).toBe("signed");

  await type(PAGE, "pawl cert issue NAME --renew --out DIR", { NAME: "node-1", DIR: "renewed" });
  home.edit(({ grpc }) => Object.assign(grpc, { revoked: [certificate(filesIn("first").cert).serialNumber] }));
  await reload();
  expect([await ask("first"), await ask("renewed")]).toEqual(["shut out", "signed"]);

  const renewServer = async (option: string, host: string) => {
    await type(PAGE, "pawl cert issue server --renew [--host HOST]", { "[--host HOST]": option.replace("HOST", host) });
    return certificate(home.path("tls/server.crt")).subjectAltName;
  };
  expect(await renewServer("--host HOST", "signer.internal")).toMatch(/(?=.*signer\.internal).*127\.0\.0\.1/);
  expect(await renewServer(phrase(PAGE, "--drop-host HOST"), "signer.internal")).not.toContain("signer.internal");
  home.edit(({ validator: [validator] }) => Object.assign(validator, { clients: ["client"] }));
  await reload();
  expect(await ask("renewed")).toBe("forbidden");

  renameSync(home.path("tls"), join(dir, "old"));
  await type(PAGE, "pawl cert issue server --host HOST", { HOST: "127.0.0.1" });
  await add("client", "anew");
  await reload();
  expect(await ask("anew")).toBe("signed");
  expect(await ask("old", { ca: filesIn("anew").ca })).toBe("shut out");
});

it("docs/containers.md: a raise keeps a state that has forgotten signatures from making them again", async () => {
  const { home, type } = await operatorWithGrpc();
  await type("docs/containers.md", "pawl state raise --height H", { " H": " 100" });
  await home.start();
  const ask = (height: number) => outcomeOf(home.client().signVote(MY_CHAIN, prevote(height)));
  expect([await ask(100), await ask(101)]).toEqual(["stale", "signed"]);
});
