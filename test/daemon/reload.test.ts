import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { ageServerCertificate } from "../support/certificates.js";
import { CHAIN, isSignatureOf, prevote } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

const set = (home, values, index = 0) => home.edit((config) => Object.assign(config.validator[index], values));

describe("SIGHUP", () => {
  it("changes validators, nodes, limits and certificates with no lost request on the rest", async () => {
    const [steady, moving] = [await socketNode(), await socketNode()];
    const home = await makeHome({ nodes: [steady.url], grpc: true });
    const daemon = await home.start();
    const [peer, client] = [await steady.accept(), home.client()];
    let [height, going] = [0, true];
    const load = (async () => {
      while (going) {
        expect((await peer.sign(prevote(++height))).signature).toHaveLength(64);
        await client.signVote(CHAIN, prevote(++height));
      }
    })();
    const reload = async () => expect(await daemon.reload()).toMatchObject({ msg: "reloaded" });

    const second = await home.addValidator("second", { chain_id: "second-1", nodes: [moving.url] });
    await reload();
    const secondPeer = await moving.accept();
    expect(isSignatureOf(second.publicKey, prevote(1), await secondPeer.sign(prevote(1), "second-1"), "second-1")).toBe(
      true,
    );

    set(home, { stop_height: 1 }, 1);
    await ageServerCertificate(home, 20);
    const listen = `127.0.0.1:${await freePort()}`;
    home.edit((config) => Object.assign(config, { metrics: { listen } }));
    await reload();
    expect((await secondPeer.sign(prevote(2), "second-1")).refused).toBe("forbidden");
    expect(await daemon.logged('a certificate expires soon; see "pawl cert issue --help"')).toMatchObject({
      role: "server",
    });
    expect(await (await fetch(`http://${listen}/readyz`)).text()).toBe(
      "second: stop_height is 1, and nothing above it is signed\n",
    );

    home.edit((config) => {
      config.validator.pop();
      config.validator[0].nodes.push(moving.url);
    });
    await reload();
    await secondPeer.closed;
    expect((await (await moving.accept()).sign(prevote(2), "second-1")).refused).toBe("forbidden");

    going = false;
    await load;
    expect(steady.peers).toHaveLength(1);
  });

  it("shuts out a removed client, a revoked certificate and a removed CA, on connections that they hold", async () => {
    const [home, other] = [await makeHome(), await makeHome()];
    for (const name of ["removed", "revoked"]) await home.ok("cert", "issue", name);
    set(home, { clients: ["client", "removed", "revoked"] });
    const ownCa = readFileSync(home.path("tls/ca.crt"), "utf8");
    writeFileSync(home.path("bundle.crt"), ownCa + readFileSync(other.path("tls/ca.crt"), "utf8"));
    home.edit((config) => Object.assign(config.grpc, { client_ca: "bundle.crt" }));
    const daemon = await home.start();
    const clients = [home.tls(), home.tls("removed"), home.tls("revoked"), { ...other.tls(), ca: home.tls().ca }].map(
      (files) => home.client(files),
    );
    const served = () =>
      Promise.all(
        clients.map((client) =>
          client.signVote(CHAIN, prevote(1)).then(
            () => true,
            () => false,
          ),
        ),
      );
    expect(await served()).toEqual([true, true, true, true]);

    const { serial } = (await home.json("cert", "list")).find(({ name }) => name === "revoked");
    home.edit((config) => Object.assign(config.grpc, { revoked: [serial.toLowerCase()] }));
    set(home, { clients: ["client", "revoked"] });
    writeFileSync(home.path("bundle.crt"), ownCa);
    await daemon.reload();
    expect(await served()).toEqual([true, false, false, false]);
    expect(await served()).toEqual([true, false, false, false]);
  });

  it("changes nothing for a bad config, certificate, key or state", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const saved = ["pawl.toml", "tls/server.crt", "tls/server.key", "tls/ca.crt"].map((file) => [
      home.path(file),
      readFileSync(home.path(file)),
    ]);
    const add = (table) => home.edit((config) => config.validator.push({ key: "main", ...table }));
    const faults = [
      [() => writeFileSync(home.path("pawl.toml"), "[grpc"), "line 1"],
      [() => writeFileSync(home.path("tls/ca.crt"), ""), "not a whole PEM certificate"],
      [() => copyFileSync(home.path("tls/client.crt"), home.path("tls/server.crt")), "is not the key of"],
      [() => writeFileSync(home.path("tls/server.key"), ""), "not a whole, unencrypted PEM private key"],
      [() => add({ chain_id: "stateless-1" }), "has no sign state"],
      [() => add({ chain_id: CHAIN, name: "twin" }), "one key on one chain"],
      [() => home.edit((config) => Object.assign(config.key.main, { file: "gone.json" })), "does not exist"],
      [
        () => home.edit((config) => Object.assign(config, { metrics: { listen: config.grpc.listen } })),
        "cannot listen",
      ],
      [
        () => home.edit((config) => Object.assign(config, { store: { etcd: ["http://127.0.0.1:1"] } })),
        "takes a restart",
      ],
    ];
    for (const [index, [breakIt, cause]] of faults.entries()) {
      set(home, { stop_height: 1 });
      breakIt();
      expect(await daemon.reload()).toMatchObject({ level: "error", reason: expect.stringContaining(cause) });
      for (const [path, content] of saved) writeFileSync(path, content);
      expect(await outcomeOf(home.client().signVote(CHAIN, prevote(index + 2)))).toBe("signed");
    }
    expect((await home.json("status")).problems).toEqual([expect.stringContaining("the last reload was refused")]);
    await daemon.reload();
    expect((await home.run("status")).code).toBe(0);
  });
});
