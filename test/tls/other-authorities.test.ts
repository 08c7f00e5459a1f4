// Certificates as cert-manager and SPIFFE issue them, in all that an operator looks at.
import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { endsSoon, endsVerySoon } from "../../src/tls/expiry.js";
import { homeWithMetrics, scrape } from "../ops/scrape.js";
import { authorityOf, DAY, HOUR, install, issue } from "../support/certificates.js";
import { CHAIN, prevote } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";

const SPIFFE = "spiffe://example.org/ns/chain/sa/node";

it.each([
  [730 * DAY, 31 * DAY, false, false],
  [730 * DAY, 29 * DAY, true, false],
  [730 * DAY, 6 * DAY, true, true],
  [90 * DAY, 29 * DAY, false, false],
  [DAY, 7 * HOUR, false, false],
  [DAY, 4 * HOUR, true, false],
  [DAY, 2 * HOUR, true, true],
  [HOUR, -HOUR, true, true],
])("judges a life of %d ms with %d left: warning %s, problem %s", (life, left, soon, verySoon) => {
  const validity = { starts: Date.now() + left - life, expires: Date.now() + left };
  expect([endsSoon(validity), endsVerySoon(validity)]).toEqual([soon, verySoon]);
});

it("shows clients by their DNS and URI names, and raises an alarm only for a renewal that is overdue", async () => {
  const home = await homeWithMetrics();
  const root = await issue(undefined, { name: "root", ca: true });
  const issuer = await issue(root, { name: "issuer", ca: true, left: 2 * DAY });
  const serverNames = [{ type: "ip", value: "127.0.0.1" }];
  const renewServer = async (age, left) =>
    install(home, "server", await issue(authorityOf(home), { names: serverNames, age, left }));
  await renewServer(HOUR, 23 * HOUR);
  writeFileSync(home.path("issuer.crt"), issuer.cert);
  home.edit((config) => {
    config.grpc.client_ca = "issuer.crt";
    config.validator[0].clients = [SPIFFE, "node.example"];
  });
  const daemon = await home.start();
  const leaves = [
    [{ names: [{ type: "url", value: SPIFFE }] }, "."],
    [{ name: "unlisted", names: [{ type: "dns", value: "node.example" }] }, "tls"],
  ];
  const files = [];
  for (const [subject, folder] of leaves) {
    files.push(install(home, "leaf", await issue(issuer, { ...subject, left: HOUR }), folder));
  }
  const aboutCertificates = async () =>
    (await home.json("doctor")).filter(({ check }) => /^(client|server|authority) /.test(check));
  expect((await aboutCertificates()).filter(({ level }) => level !== "ok")).toMatchObject([
    { check: `client ${SPIFFE}`, level: "warn", fix: expect.stringContaining("connected") },
  ]);
  for (const one of files) expect(await outcomeOf(home.client(one).signVote(CHAIN, prevote(1)))).toBe("signed");
  expect((await daemon.logged("signed")).caller).toBe(`grpc:${SPIFFE}`);

  const status = await home.json("status");
  expect(status.problems).toEqual([]);
  expect(status.validators[0].clients).toEqual([SPIFFE, "node.example"].map((name) => ({ name, connected: true })));
  const metrics = await scrape(home);
  for (const name of [SPIFFE, "node.example"]) {
    expect(metrics.value("client_connected", { client: name })).toBe(1);
    expect(metrics.value("certificate_lifetime_seconds", { role: "client", name })).toBeCloseTo(7200, -1);
  }
  expect((await aboutCertificates()).map(({ level }) => level)).toEqual(Array(5).fill("ok"));
  const warning = 'a certificate expires soon; see "pawl cert issue --help"';
  expect(daemon.logs(warning)).toEqual([]);

  await renewServer(23 * HOUR, HOUR);
  await daemon.reload();
  expect((await home.json("status")).problems).toEqual([expect.stringMatching(/^the server certificate /)]);
  expect(await aboutCertificates()).toContainEqual(
    expect.objectContaining({ check: "server certificate", level: "warn", message: "expires in 59 minutes" }),
  );
  await daemon.logged(warning);
  expect(daemon.logs(warning)).toMatchObject([{ role: "server" }]);
});
