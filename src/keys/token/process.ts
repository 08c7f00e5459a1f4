// Pawl's end of a token's process: calls with a deadline.
import { type ChildProcess, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { TokenAddress, TokenInfo } from "./frames.js";
import { BYTES, CALL, CHANNEL_FD, DIGEST, FAULT, frame, HEADER_BYTES, jsonFrame, TokenFault } from "./frames.js";
import type { Session } from "./session.js";

// By way of dist/, so that the path also holds where tests run this file from src/.
const SCRIPT = fileURLToPath(new URL("../../../dist/keys/token/process-main.js", import.meta.url));
const DEFAULT_TIMEOUT_MS = 1_000;
/** A Luna takes 20 seconds to give up on each silent member of a group. */
const DEFAULT_SETUP_TIMEOUT_MS = 60_000;
const MIN_PIN_PAD_TIMEOUT_MS = 120_000;
const EXIT_TIMEOUT_MS = 2_000;
/** Variables in which modules take a path. Whoever set one meant it to start at Pawl's folder, not the module's. */
const PATH_VARIABLES = ["YUBIHSM_PKCS11_CONF", "SOFTHSM2_CONF", "P11NETHSM_CONFIG_FILE", "ChrystokiConfigurationPath"];

export interface Deadlines {
  readonly timeout_ms?: number;
  readonly setup_timeout_ms?: number;
}

function environment(): NodeJS.ProcessEnv {
  const paths = PATH_VARIABLES.map((name) => [name, process.env[name] && resolve(process.env[name])]);
  return { ...process.env, ...Object.fromEntries(paths), NODE_OPTIONS: undefined };
}

type Calls = Omit<Session, "sign"> & { connect(address: TokenAddress, writable: boolean): TokenInfo };

interface Pending {
  readonly timeoutMs: number;
  resolve(body: Buffer): void;
  reject(fault: TokenFault): void;
}

export class TokenProcess {
  /** Settles, with the reason, when the process is of no more use. */
  readonly ended: Promise<TokenFault>;
  private readonly timeoutMs: number;
  private readonly setupTimeoutMs: number;
  private readonly exited: Promise<void>;
  private readonly child: ChildProcess;
  private readonly channel: Socket | undefined;
  private readonly pending: Pending[] = [];
  private announceEnd: (fault: TokenFault) => void = () => {};
  private fault: TokenFault | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private unread: Buffer = Buffer.alloc(0);

  /** Modules read files in their working folder, so it is `folder` for the daemon and for every verb alike. */
  constructor(deadlines: Deadlines, folder: string) {
    this.timeoutMs = deadlines.timeout_ms ?? DEFAULT_TIMEOUT_MS;
    this.setupTimeoutMs = deadlines.setup_timeout_ms ?? DEFAULT_SETUP_TIMEOUT_MS;
    this.ended = new Promise((resolve) => {
      this.announceEnd = resolve;
    });
    const [cwd, env] = [existsSync(folder) ? folder : "/", environment()];
    this.child = spawn(process.execPath, [SCRIPT], { cwd, env, stdio: ["pipe", "ignore", "ignore", "pipe"] });
    this.exited = new Promise((resolve) => {
      const gone = (how: string): void => {
        this.end(`its process ${how}`);
        resolve();
      };
      this.child.on("exit", (code, signal) => gone(`ended with ${signal ?? `exit code ${code}`}`));
      this.child.on("error", (error) => gone(`failed: ${error.message}`));
    });
    // There are no streams if spawning ran out of descriptors.
    this.channel = this.child.stdio?.[CHANNEL_FD] as Socket | undefined;
    this.channel?.on("data", (bytes: Buffer) => this.receive(bytes));
    // Only a call in progress, through its timer, keeps Pawl alive. The exit event reports a broken stream.
    for (const stream of [this.channel, this.child.stdin as Socket | null]) stream?.on("error", () => {}).unref();
    this.child.unref();
  }

  sign(message: Uint8Array): Promise<Buffer> {
    return this.send(frame(BYTES, message), this.timeoutMs);
  }

  signDigest(digest: Uint8Array): Promise<Buffer> {
    return this.send(frame(DIGEST, digest), this.timeoutMs);
  }

  async call<Name extends keyof Calls>(
    name: Name,
    ...args: Parameters<Calls[Name]>
  ): Promise<Awaited<ReturnType<Calls[Name]>>> {
    const request = jsonFrame(CALL, [name, ...args]);
    const reply = this.send(request, this.setupTimeoutMs);
    return JSON.parse((await reply.finally(() => request.fill(0))).toString()).result;
  }

  /** Waits for a person, which takes longer than any call. */
  async loginAtPinPad(): Promise<void> {
    await this.send(jsonFrame(CALL, ["login", ""]), Math.max(this.setupTimeoutMs, MIN_PIN_PAD_TIMEOUT_MS));
  }

  /** Lets the process finish its calls and give its session back, and kills it if that takes long. */
  async close(): Promise<void> {
    this.channel?.end();
    let timer: NodeJS.Timeout | undefined;
    // A process stuck in a driver may outlast even SIGKILL, so its exit is not waited for past this.
    await Promise.race([this.exited, new Promise((resolve) => (timer = setTimeout(resolve, EXIT_TIMEOUT_MS)))]);
    clearTimeout(timer);
    this.child.kill("SIGKILL");
    this.end("it was closed");
  }

  private send(request: Buffer, timeoutMs: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      if (this.fault) return reject(this.fault);
      this.channel?.write(request);
      if (this.pending.push({ timeoutMs, resolve, reject }) === 1) this.watchOldest();
    });
  }

  /** Calls run one at a time, so each one's time starts when the one before it ends. */
  private watchOldest(): void {
    clearTimeout(this.deadline);
    const oldest = this.pending[0];
    if (!oldest) return;
    // If Pawl itself was held up, the reply may be waiting; setImmediate lets it be read first.
    const expire = (): void => {
      // Killing is left to `close`, so that a token that is only slow gets its session back.
      if (this.pending[0] === oldest) this.end(`it gave no answer within ${oldest.timeoutMs} ms`);
    };
    this.deadline = setTimeout(() => setImmediate(expire), oldest.timeoutMs);
  }

  private receive(bytes: Buffer): void {
    this.unread = this.unread.length === 0 ? bytes : Buffer.concat([this.unread, bytes]);
    while (this.unread.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + this.unread.readUInt32LE();
      if (this.unread.length < end) return;
      const failed = this.unread[4] === FAULT;
      const body = this.unread.subarray(HEADER_BYTES, end);
      this.unread = this.unread.subarray(end);
      const call = this.pending.shift();
      this.watchOldest();
      if (failed) this.fail(call, JSON.parse(body.toString()));
      else call?.resolve(body);
    }
  }

  private fail(call: Pending | undefined, { kind, message, hint }: TokenFault): void {
    const fault = new TokenFault(kind, message, hint);
    call?.reject(fault);
    if (kind !== "message") this.end(fault);
  }

  private end(reason: TokenFault | string): void {
    this.fault ??= typeof reason === "string" ? new TokenFault("device", reason) : reason;
    for (const call of this.pending.splice(0)) call.reject(this.fault);
    clearTimeout(this.deadline);
    this.announceEnd(this.fault);
  }
}
