// A key on a token. It has a process to itself, which is replaced after any fault for as long as the key is open.
import { setTimeout } from "node:timers/promises";
import { explain } from "../../common/errors.js";
import type { TokenKeyConfig } from "../../config/config.js";
import type { Key, PublicKey } from "../key.js";
import type { OpenOptions } from "../options.js";
import { samePublicKey } from "../public-key.js";
import { connect, explainFault, fromHexKey, pinOf } from "./access.js";
import { TokenFault } from "./frames.js";
import { TokenProcess } from "./process.js";

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2_000;

export async function openTokenKey(config: TokenKeyConfig, options: OpenOptions): Promise<Key> {
  const { name, label, algorithm } = config;
  const pin = pinOf(config, options);
  let child: TokenProcess;
  let problem: string | undefined;
  let closed = false;

  async function start(): Promise<PublicKey> {
    child = new TokenProcess(config.timeout_ms);
    await (await connect(child, config, pin)).login();
    return fromHexKey(await child.call("select", { label, algorithm }));
  }

  async function close(): Promise<void> {
    closed = true;
    problem = "the key is closed";
    await child.close();
    pin.forget();
  }

  /** Logs a fault once, however often it recurs. */
  function report(fault: unknown): void {
    const text = explain(explainFault(config, fault));
    if (closed || text === problem) return;
    problem = text;
    options.log.error({ key: name, problem }, "the key cannot sign; reconnecting to its token");
  }

  async function recover(expected: PublicKey): Promise<void> {
    for (let pause = 0; !closed; pause = Math.min(pause * 2 || FIRST_PAUSE_MS, LONGEST_PAUSE_MS)) {
      await child.close();
      await setTimeout(pause, undefined, { ref: false });
      try {
        if (closed || samePublicKey(await start(), expected)) return;
        throw new TokenFault("setup", `the key labelled "${label}" is now another key`, "Put the original back.");
      } catch (fault) {
        report(fault);
      }
    }
  }

  async function supervise(expected: PublicKey): Promise<void> {
    for (;;) {
      report(await child.ended);
      await recover(expected);
      if (closed) return;
      problem = undefined;
      options.log.info({ key: name }, "the key signs again");
    }
  }

  const publicKey = await start().catch(async (fault: unknown) => {
    await close();
    throw explainFault(config, fault);
  });
  void supervise(publicKey);
  return {
    publicKey,
    custody: "pkcs11",
    async sign(message) {
      if (problem) throw new Error(problem);
      try {
        return await child.sign(message);
      } catch (fault) {
        throw explainFault(config, fault);
      }
    },
    problem: () => problem,
    close,
  };
}
