import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, grpcTools } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";
import { run } from "../support/process.js";
import { describeWith } from "../support/tools.js";

describeWith(["go"], "the standard gRPC tools", () => {
  beforeAll(grpcTools, BUILD_TIMEOUT_MS);

  it("work with a client certificate, and not without", async () => {
    const [tools, home] = [await grpcTools(), await makeHome()];
    await home.ok("cert", "issue", "probe");
    await home.start();
    const { listen } = home.config.grpc;
    const grpcurl = (name, flags, ...args) => {
      const { ca, cert, key } = home.tls(name);
      return run(tools.grpcurl, ["-cacert", ca, "-cert", cert, "-key", key, ...flags, listen, ...args]);
    };

    const services = (await grpcurl("probe", [], "list")).stdout.trim().split("\n");
    expect(services).toEqual(
      expect.arrayContaining(["grpc.health.v1.Health", "pawl.v1.Relay", "tendermint.privval.PrivValidatorAPI"]),
    );
    const described = await grpcurl("probe", [], "describe");
    expect(described).toMatchObject({ code: 0, stdout: expect.stringContaining("rpc SignVote") });
    for (const service of services) expect(described.stdout).toContain(`${service} is a service`);
    expect((await grpcurl("probe", [], "describe", "no.Such")).stderr).toContain("Symbol not found");
    const getPubKey = [["-d", JSON.stringify({ chain_id: CHAIN })], "tendermint.privval.PrivValidatorAPI/GetPubKey"];
    expect(JSON.parse((await grpcurl("client", ...getPubKey)).stdout).pubKey.ed25519).toBe(home.key().pubKey.value);
    expect((await grpcurl("probe", ...getPubKey)).stderr).toContain("PermissionDenied");

    const { ca, cert, key } = home.tls("probe");
    const probe = async (...flags) => {
      const patience = ["-connect-timeout=30s", "-rpc-timeout=30s"];
      return (await run(tools.probe, [`-addr=${listen}`, "-tls", `-tls-ca-cert=${ca}`, ...patience, ...flags])).code;
    };
    const identity = [`-tls-client-cert=${cert}`, `-tls-client-key=${key}`];
    expect(await probe(...identity)).toBe(0);
    expect(await probe(...identity, "-service=pawl.v1.Relay")).toBe(0);
    expect(await probe(...identity, "-service=nothing")).not.toBe(0);
    expect(await probe("-connect-timeout=500ms")).not.toBe(0);
  });
});
