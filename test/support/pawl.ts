// The built CLI and daemon, as a user runs them.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "smol-toml";
import { onTestFinished } from "vitest";
import { PawlClient } from "../../src/index.js";
import { CHAIN } from "./messages.js";
import { freePort, launch, run, tempDir, until } from "./process.js";

export const PAWL = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export const pawl = (args: string[], options = {}) => run(process.execPath, [PAWL, ...args], options);

/** Starts a long-running verb and waits for its "ready". `under` is a command that wraps it, such as strace. */
export async function startService(args: string[], { under = [], main = PAWL, ...options } = {}) {
  const [command, ...rest] = [...under, process.execPath, main, ...args];
  const running = launch(command, rest, options);
  running.child.stdin.end();
  /** The JSON log lines so far; with `msg`, only those with that message. */
  const logs = (msg?: string) =>
    running.stderr
      .split("\n")
      .slice(0, -1)
      .filter((line) => line.startsWith("{") && (!msg || line.includes(JSON.stringify(msg))))
      .map((line) => JSON.parse(line))
      .filter((line) => !msg || line.msg === msg);
  /** Waits for the `count`th line with that message. */
  const logged = async (msg: string, count = 1) => {
    await until(`"${msg}" in the log`, () => running.ended || logs(msg).length >= count);
    if (logs(msg).length < count) throw new Error(`Exited before "${msg}":\n${running.stderr.slice(-2000)}`);
    return logs(msg)[count - 1];
  };
  /** Sends SIGHUP, and gives the log line that says what came of it. */
  const reload = () => {
    const results = () => logs().filter(({ msg }) => /^reload/.test(msg));
    const before = results().length;
    running.child.kill("SIGHUP");
    return until("the reload", () => results()[before]);
  };
  await logged("ready");
  return Object.assign(running, { logs, logged, reload });
}

export class Home {
  constructor(readonly dir: string) {}

  path(...parts: string[]) {
    return join(this.dir, ...parts);
  }

  /** Runs a verb on this home. */
  run(...args: string[]) {
    return pawl([...args, "--home", this.dir]);
  }

  /** Like `run`, but it must succeed. Gives its standard output. */
  async ok(...args: string[]) {
    const { code, stdout, stderr } = await this.run(...args);
    if (code !== 0) throw new Error(`pawl ${args.join(" ")} exited with ${code}: ${stdout}${stderr}`);
    return stdout;
  }

  /** A verb's --json output, whatever its exit code. */
  async json(...args: string[]) {
    const { stdout, stderr } = await this.run(...args, "--json");
    if (!stdout) throw new Error(`pawl ${args.join(" ")} printed nothing: ${stderr}`);
    return JSON.parse(stdout);
  }

  get config() {
    return parse(readFileSync(this.path("pawl.toml"), "utf8"), { integersAsBigInt: "asNeeded" });
  }

  edit(change) {
    const { config } = this;
    change(config);
    writeFileSync(this.path("pawl.toml"), stringify(config));
  }

  /** A plaintext key's public half: `publicKey` for verifying, the other two for `createNetwork`. */
  key(name = "main") {
    const { pub_key: pubKey, address } = JSON.parse(readFileSync(this.path("keys", `${name}.json`), "utf8"));
    return { pubKey, address, publicKey: Buffer.from(pubKey.value, "base64") };
  }

  /** Adds a validator with a new plaintext key of the same name, and fresh state. */
  async addValidator(name: string, table = {}, algorithm = "ed25519") {
    const { generatePrivateKey } = await import("../../src/keys/private-key.js");
    const { encodeKeyFile } = await import("../../src/keys/key-file.js");
    const file = `keys/${name}.json`;
    writeFileSync(this.path(file), await encodeKeyFile(await generatePrivateKey(algorithm), undefined), {
      mode: 0o600,
    });
    this.edit((config) => {
      config.key[name] = { file };
      config.validator.push({ name, chain_id: CHAIN, key: name, ...table });
    });
    await this.ok("state", "init", "--validator", name);
    return this.key(name);
  }

  tls(name = "client") {
    return { ca: this.path("tls/ca.crt"), cert: this.path(`tls/${name}.crt`), key: this.path(`tls/${name}.key`) };
  }

  /** A gRPC client, closed when the test ends. */
  client(files = this.tls(), options = {}) {
    const pems = Object.fromEntries(Object.entries(files).map(([name, path]) => [name, readFileSync(path)]));
    const client = new PawlClient({ address: this.config.grpc.listen, timeoutMs: 30_000, ...pems, ...options });
    onTestFinished(() => client.close());
    return client;
  }

  start(options = {}) {
    return startService(["start", "--home", this.dir], options);
  }
}

/** "pawl init" with a plaintext key, in a folder that is removed when the test ends. With no nodes it serves gRPC. */
export async function makeHome({ chain = CHAIN, nodes = [], grpc = nodes.length === 0, args = [] } = {}) {
  const home = new Home(join(tempDir(), "home"));
  const listen = grpc ? ["--grpc", `127.0.0.1:${await freePort()}`] : [];
  await home.ok(
    "init",
    "--chain",
    chain,
    "--plaintext",
    ...listen,
    ...nodes.flatMap((url) => ["--node", url]),
    ...args,
  );
  return home;
}

/** "signed", or the code of the refusal. */
export const outcomeOf = (call: Promise<unknown>) =>
  call.then(
    () => "signed",
    (error) => (error.name === "RefusedError" ? error.code : Promise.reject(error)),
  );
