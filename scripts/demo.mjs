// Pawl's main job, end to end: the real daemon, mutual TLS, a refused double-sign and a crash. Each step is checked.
// It runs the package that its own folder resolves "pawl-signer" to: this checkout, or an installed copy.
import { execFileSync, spawn } from "node:child_process";
import { createPublicKey, verify } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { PawlClient, PRECOMMIT, PREVOTE, proposalSignBytes, RefusedError, voteSignBytes } from "pawl-signer";

const PAWL = fileURLToPath(new URL("cli/main.js", import.meta.resolve("pawl-signer")));
const CHAIN = "demo-1";
const PASSPHRASE = "only for this demo\n";
const TIME_LIMIT_MS = 100_000;

const block = (fill) => ({ hash: Buffer.alloc(32, fill), partSetHeader: { total: 1, hash: Buffer.alloc(32, 1) } });
const [A, B] = [block(0xaa), block(0xbb)];
const now = () => ({ seconds: BigInt(Math.floor(Date.now() / 1000)), nanos: (Date.now() % 1000) * 1e6 });
const vote = (type, height, blockId) => ({ type, height, round: 0, blockId, timestamp: now() });
const hex = (bytes) => Buffer.from(bytes).toString("hex");

const heading = (text) => console.log(`\n${text}`);
const passed = (what, result) => console.log(`  ok  ${what.padEnd(28)}${result}`);

function fail(reason) {
  console.error(`\nThe demo failed: ${reason}`);
  process.exit(1);
}

const home = mkdtempSync(join(tmpdir(), "pawl-demo-"));
let daemon;
let client;
let publicKey;

process.on("exit", () => {
  daemon?.kill("SIGKILL");
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => fail(`it got ${signal}`));
setTimeout(() => fail("it ran out of time"), TIME_LIMIT_MS).unref();

const pawl = (args, input) =>
  execFileSync(process.execPath, [PAWL, ...args, "--home", home], { input, stdio: "pipe", timeout: TIME_LIMIT_MS });

async function freeAddress() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return `127.0.0.1:${port}`;
}

async function start(address) {
  daemon = spawn(process.execPath, [PAWL, "start", "--home", home], { stdio: ["pipe", "ignore", "pipe"] });
  daemon.stdin.on("error", () => {}).end(PASSPHRASE);
  const log = [];
  await new Promise((resolve, reject) => {
    createInterface({ input: daemon.stderr })
      .on("line", (line) => (line.includes('"msg":"ready"') ? resolve() : log.push(line)))
      .on("close", () => reject(new Error(`the signer did not start:\n${log.join("\n")}`)));
  });
  const [ca, cert, key] = ["ca.crt", "client.crt", "client.key"].map((file) => readFileSync(join(home, "tls", file)));
  client = new PawlClient({ address, ca, cert, key, timeoutMs: TIME_LIMIT_MS });
  passed("pawl start", `gRPC with mutual TLS on ${address}`);
}

async function stop(signal) {
  client.close();
  daemon.kill(signal);
  const [code, endedBy] = await once(daemon, "exit");
  return code ?? endedBy;
}

/** Checks the signature with Node.js's own Ed25519, which Pawl does not sign with. */
async function expectSigned(what, message) {
  const isProposal = "polRound" in message;
  const { signature, timestamp } = await client[isProposal ? "signProposal" : "signVote"](CHAIN, message);
  const bytes = (isProposal ? proposalSignBytes : voteSignBytes)(CHAIN, { ...message, timestamp });
  if (!verify(null, bytes, publicKey, signature)) fail(`${what}: the signature does not verify`);
  passed(what, `signature ${hex(signature).slice(0, 16)}... verifies`);
  return hex(signature);
}

async function expectConflict(what, message) {
  const error = await client.signVote(CHAIN, message).then(
    () => fail(`${what}: it was signed, which is a double-sign`),
    (refusal) => refusal,
  );
  if (!(error instanceof RefusedError && error.code === "conflict")) throw error;
  passed(what, `refused, ${error.message.replace(/\b([0-9A-F]{4})[0-9A-F]{60}(:\d+:[0-9A-F]{64})?/gi, "$1...")}`);
}

try {
  heading("1. Make a throwaway home, and start the signer");
  const address = await freeAddress();
  pawl(["init", "--chain", CHAIN, "--grpc", address], PASSPHRASE);
  passed("pawl init", "an encrypted key, a sign state and certificates");
  await start(address);
  const { type, bytes } = await client.getPubKey(CHAIN);
  const x = Buffer.from(bytes).toString("base64url");
  publicKey = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  passed("public key", `${type} ${hex(bytes).slice(0, 16)}...`);

  heading("2. Sign block A at height 1, as a node would ask");
  await expectSigned("proposal of A", { height: 1n, round: 0, polRound: -1, blockId: A, timestamp: now() });
  await expectSigned("prevote for A", vote(PREVOTE, 1n, A));
  const first = await expectSigned("precommit for A", vote(PRECOMMIT, 1n, A));

  heading("3. Ask for a double-sign");
  await expectConflict("precommit for B", vote(PRECOMMIT, 1n, B));

  heading("4. Crash the signer, and ask again");
  if ((await stop("SIGKILL")) !== "SIGKILL") fail("the signer ended before it was killed");
  passed("kill -9", "no chance to save anything");
  await start(address);
  await expectConflict("precommit for B", vote(PRECOMMIT, 1n, B));
  if ((await expectSigned("precommit for A, repeated", vote(PRECOMMIT, 1n, A))) !== first)
    fail("the repeated precommit got a new signature");
  await expectSigned("prevote at height 2", vote(PREVOTE, 2n, B));

  heading("5. Stop");
  const code = await stop("SIGTERM");
  if (code !== 0) fail(`the signer ended with ${code}`);
  passed("SIGTERM", "exit code 0");
  pawl(["audit", "verify"]);
  passed("pawl audit verify", "the record of all this is intact");
  heading("Every check passed.");
} catch (error) {
  fail(error.message);
}
