import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { verify } from "../../src/keys/public-key.js";
import { run, tempDir } from "../support/process.js";
import { open, privateFile, script, vectorOf } from "./helpers.js";

const opening = (type: string) => `
  const { openKey } = await dist("keys/open.js");
  const open = () => openKey({ name: "main", file: ${JSON.stringify(privateFile(vectorOf(type).key_file))} }, {});
  const proc = async (name) => (await import("node:fs")).readFileSync("/proc/self/" + name, "utf8");`;

/** Runs a script under a shell's `ulimit`. */
async function limited(limit: string, source: string, options = {}) {
  const args = ["-c", `ulimit ${limit} && exec "$@"`, "sh", process.execPath, ...script(source)];
  const { stdout, stderr } = await run("sh", args, options);
  expect(stderr).toBe("");
  return stdout.trim();
}

describe("slow algorithms", () => {
  it("leave the main thread free for an Ed25519 key", async () => {
    const slow = await open({ file: privateFile(vectorOf("bls12_381").key_file) });
    const fast = await open({ file: privateFile(vectorOf("ed25519").key_file) });
    const order = [];
    const pending = slow.sign(Buffer.from("slow")).then(() => order.push("slow"));
    for (let count = 0; count < 5; count++) await fast.sign(Buffer.from("fast"));
    order.push("fast");
    await pending;
    expect(order).toEqual(["fast", "slow"]);
  });

  it("share a few threads among many keys, and each call is answered though its key is closed meanwhile", async () => {
    const threads = () => readdirSync("/proc/self/task").length;
    const file = privateFile(vectorOf("ml_dsa_65").key_file);
    const before = threads();
    const keys = await Promise.all(Array.from({ length: 12 }, () => open({ file })));
    const pending = keys.map((key, index) => key.sign(Uint8Array.of(index)));
    await Promise.all(keys.map((key) => key.close()));
    const signatures = await Promise.all(pending);
    for (const [index, key] of keys.entries()) {
      expect(await verify(key.publicKey, Uint8Array.of(index), signatures[index])).toBe(true);
    }
    expect(threads() - before).toBeLessThanOrEqual(8);
  });

  it("are not loaded for an Ed25519 key", async () => {
    const hook = `export function resolve(name, context, next) {
      if (/^@noble|^@scure|^argon2|^bls-eth-wasm|^tiny-secp256k1/.test(name)) throw new Error("loaded " + name);
      return next(name, context);
    }`;
    const source = `(await import("node:module")).register(${JSON.stringify(`data:text/javascript,${hook}`)});
      ${opening("ed25519")}
      const key = await open();
      const { pubKeyResponse, describePublicKey, verify } = await dist("keys/public-key.js");
      await Promise.all([pubKeyResponse(key.publicKey), describePublicKey(key.publicKey), dist("keys/identity.js")]);
      console.log(await verify(key.publicKey, Buffer.of(1), await key.sign(Buffer.of(1))));`;
    // Node.js 26 deprecates register(), and 20 has nothing else.
    expect(await run(process.execPath, ["--no-deprecation", ...script(source)])).toMatchObject({
      stdout: "true\n",
      stderr: "",
    });
  });
});

describe.runIf(process.platform === "linux")("a key in memory", () => {
  it("is in locked pages that core files leave out", async () => {
    const count = `console.log((await proc("smaps")).match(/^VmFlags:.* lo .*dd/gm)?.length ?? 0);`;
    expect(await limited("-l 64", `${opening("ed25519")} ${count} await open(); ${count}`)).toBe("0\n1");
  });

  it("is one of 1,000, though little memory may be locked", async () => {
    const source = `${opening("ed25519")}
      const keys = await Promise.all(Array.from({ length: 1000 }, open));
      const signatures = await Promise.all(keys.map((key) => key.sign(Buffer.of(1))));
      console.log(signatures.length, new Set(signatures.map(String)).size, process.memoryUsage.rss() < 150e6);`;
    expect(await limited("-l 64", source)).toBe("1000 1 true");
  });

  it("is wiped at exit, even if nothing closed it", async () => {
    const source = `const { secret } = await (await dist("keys/private-key.js")).generatePrivateKey("ed25519");
      console.log(secret.some(Boolean));
      process.on("exit", () => console.log(secret.some(Boolean)));`;
    expect((await run(process.execPath, script(source))).stdout).toBe("true\nfalse\n");
  });
});

describe.runIf(process.platform === "linux")("forbidCoreDumps", () => {
  const forbid = `(await dist("keys/core-dumps.js")).forbidCoreDumps();`;
  const limits = readFileSync("/proc/self/limits", "utf8");
  const coresGoToFiles = /^[^|/]+$/.test(readFileSync("/proc/sys/kernel/core_pattern", "utf8"));

  it("sets the size limit to zero for good, and leaves no mapping to dump", async () => {
    const source = `${opening("ed25519")} ${forbid}
      console.log((await proc("limits")).match(/^Max core.*/m)[0], await proc("coredump_filter"));`;
    const output = await limited('-S -c "$(ulimit -H -c)"', source);
    expect(output).toMatch(/^Max core file size +0 +0 +bytes +00000000$/);
  });

  it.runIf(coresGoToFiles && /^Max core file size +\S+ +unlimited/m.test(limits))(
    "turns a crash's core file into none, or without prlimit into one that holds no memory",
    async () => {
      const crash = async (setup: string) => {
        const cwd = tempDir();
        await limited("-S -c unlimited", `${setup} process.kill(process.pid, "SIGABRT");`, { cwd });
        return readdirSync(cwd).map((name) => readFileSync(`${cwd}/${name}`));
      };
      expect(await crash(forbid)).toEqual([]);
      const [core] = await crash(`process.env.PATH = "/nowhere"; ${forbid}`);
      // The script's text is on the heap; the core's notes quote only the start of the command line.
      expect(core.includes("SIGABRT")).toBe(false);
      expect(core.length).toBeLessThan(1e6);
    },
  );
});
