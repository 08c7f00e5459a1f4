// The body of a token's process. A vendor's module may hang or crash; here that harms one key, and only briefly.
import { readSync, writeSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { messageOf } from "../../common/errors.js";
import { forbidCoreDumps } from "../core-dumps.js";
import { type Binding, loadModule } from "./binding.js";
import { Cryptoki } from "./cryptoki.js";
import type { TokenAddress } from "./frames.js";
import { BYTES, CALL, CHANNEL_FD, DIGEST, FAULT, frame, HEADER_BYTES, jsonFrame, TokenFault } from "./frames.js";
import { Session } from "./session.js";

// SIGUSR1 would open a debugger. The others reach the whole group or service, and Pawl still has work to finish.
for (const signal of ["SIGUSR1", "SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
forbidCoreDumps();

// Standard input ends when Pawl does, however it ends. A thread waits for that, since a module may hold this one.
// The pause is for the orderly exit at the end of this file.
const WATCHDOG = `
  try { require("node:fs").readSync(0, Buffer.alloc(1)); } catch {}
  setTimeout(() => process.kill(process.pid, "SIGKILL"), 1000);`;
new Worker(WATCHDOG, { eval: true });

/** Blocks: with no event loop in the way, a call costs one wake-up. Undefined once Pawl has closed the channel. */
function read(length: number): Buffer | undefined {
  // One spare byte, because modules refuse the null pointer of an empty buffer.
  const bytes = Buffer.allocUnsafe(length + 1);
  for (let filled = 0; filled < length; ) {
    const count = readSync(CHANNEL_FD, bytes, filled, length - filled, null);
    if (count === 0) return undefined;
    filled += count;
  }
  return bytes.subarray(0, length);
}

let api: Binding | undefined;
let token: Cryptoki | undefined;
let session: Session | undefined;

/** The first call connects; the rest go to the session. */
async function answer([name, ...args]: [keyof Session, ...unknown[]]): Promise<unknown> {
  if (session) return Reflect.apply(session[name], session, args);
  const [address, writable] = args as [TokenAddress, boolean];
  api = loadModule(address.module);
  token = new Cryptoki(api, address, writable);
  session = new Session(token);
  return token.info;
}

async function serve(): Promise<void> {
  for (let header = read(HEADER_BYTES); header; header = read(HEADER_BYTES)) {
    const body = read(header.readUInt32LE());
    if (!body) break;
    let reply: Buffer;
    try {
      if (session && header[4] !== CALL)
        reply = frame(BYTES, session.sign(header[4] === DIGEST ? "digest" : "message", body));
      else reply = jsonFrame(CALL, { result: await answer(JSON.parse(body.toString())) });
    } catch (error) {
      const { kind = "device", hint } = error instanceof TokenFault ? error : {};
      reply = jsonFrame(FAULT, { kind, message: messageOf(error), hint });
    }
    body.fill(0);
    for (let sent = 0; sent < reply.length; ) sent += writeSync(CHANNEL_FD, reply, sent);
  }
}

try {
  // A broken channel means that Pawl has gone, and the session must be given back all the same.
  await serve().catch(() => {});
  // A device has few sessions. A YubiHSM frees one at C_CloseSession, and not at C_Finalize.
  token?.close();
  api?.C_Finalize();
} finally {
  // process.exit would wait for the watchdog, and run the module's destructors.
  process.kill(process.pid, "SIGKILL");
}
