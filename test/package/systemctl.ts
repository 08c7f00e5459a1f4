// Stands in for systemd on a throwaway machine. It runs a unit's commands as its user, with its environment, umask and
// credentials. It applies none of the sandbox, and restarts nothing by itself.
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { onTestFinished } from "vitest";
import { until } from "../support/process.js";
import { SYSTEM_PATH } from "./sandbox.js";

/** The machine's systemctl, which hands its arguments to the test. */
const CLIENT = `#!/usr/bin/python3
import socket, sys
test = socket.socket(socket.AF_UNIX)
test.connect("/run/systemd/test")
test.sendall(" ".join(sys.argv[1:]).encode())
sys.exit(test.makefile().read() or 0)
`;

const valuesOf = (unit: string, key: string) =>
  [...unit.matchAll(new RegExp(`^${key}=(.*)$`, "gm"))].map(([, value]) => value);

export async function standInSystemd(machine) {
  const { path, sh } = machine;
  const services = new Map();
  /** The text of each unit with its drop-ins, as it was when first used after a daemon-reload. */
  const loaded = new Map();
  const dropIns = (name: string) => path(`/etc/systemd/system/${name}.service.d`);
  const isActive = (name: string) => services.get(name)?.ended === false;

  function load(name: string): string {
    if (loaded.has(name)) return loaded.get(name);
    const file = ["/etc", "/usr/lib"].map((dir) => path(`${dir}/systemd/system/${name}.service`)).find(existsSync);
    if (!file) throw new Error(`Unit ${name}.service not found.`);
    const more = existsSync(dropIns(name)) ? readdirSync(dropIns(name)).map((one) => `${dropIns(name)}/${one}`) : [];
    loaded.set(name, [file, ...more].map((one) => readFileSync(one, "utf8")).join("\n"));
    return loaded.get(name);
  }

  /** The arguments for the machine's `launch` or `ok`. */
  function commandOf(name: string, line: string) {
    const values = (key: string) => valuesOf(load(name), key);
    const env = [SYSTEM_PATH, `CREDENTIALS_DIRECTORY=/run/credentials/${name}`, ...values("Environment")];
    if (isActive(name)) env.push(`MAINPID=${services.get(name).child.pid}`);
    const files = values("EnvironmentFile").map((file) => `. ${file};`);
    const script = `set -a; ${files.join("")} umask ${values("UMask").at(-1) ?? "022"}; exec ${line}`;
    return [["sh", "-ec", script], { user: values("User")[0], env }];
  }

  async function runAll(name: string, key: string) {
    for (const line of valuesOf(load(name), key)) {
      const { code, stderr } = await machine.run(...commandOf(name, line));
      if (code !== 0) throw new Error(`${key} of ${name} exited with ${code}: ${stderr}`);
    }
  }

  async function start(name: string) {
    if (isActive(name)) return;
    const unit = load(name);
    const dir = `/run/credentials/${name}`;
    // Of two credentials with one name, the later counts. One from /etc/credstore is left out if it is not there.
    const credentials = [...unit.matchAll(/^LoadCredential(Encrypted)?=(.*):(.*)$/gm)].map(([, sealed, id, file]) => {
      if (sealed) return `systemd-creds decrypt --name=${id} ${file} ${dir}/${id}`;
      if (file.startsWith("/")) return `cp ${file} ${dir}/${id}`;
      return `[ ! -e /etc/credstore/${file} ] || cp /etc/credstore/${file} ${dir}/${id}`;
    });
    await sh(`rm -rf ${dir}; mkdir -p ${dir}
      ${credentials.join("\n")}
      chown -R ${valuesOf(unit, "User")[0]} ${dir}; chmod -R go= ${dir}`);
    await runAll(name, "ExecStartPre");
    const service = machine.launch(...commandOf(name, valuesOf(unit, "ExecStart")[0]));
    service.child.stdin.end();
    services.set(name, service);
    if (!valuesOf(unit, "Type").includes("notify")) return;
    await until(`${name} to start`, () => service.ended || service.stderr.includes('"msg":"ready"'));
    if (service.ended) throw new Error(`${name} exited with ${await service.exited}: ${service.stderr}`);
  }

  async function stop(name: string) {
    services.get(name)?.child.kill("SIGTERM");
    await services.get(name)?.exited;
  }

  const verbs = {
    start,
    stop,
    restart: (name: string) => stop(name).then(() => start(name)),
    reload: (name: string) => runAll(name, "ExecReload"),
    "daemon-reload": () => loaded.clear(),
    "is-active": (name: string) => isActive(name) || Promise.reject(new Error("inactive")),
    // The real systemctl can do these two without systemd.
    async enable(name: string, now: boolean) {
      await sh(`/usr/bin/real-systemctl --root=/ enable ${name}.service`);
      if (now) await start(name);
    },
    async disable(name: string, now: boolean) {
      await sh(`/usr/bin/real-systemctl --root=/ disable ${name}.service`);
      if (now) await stop(name);
    },
  };

  const server = createServer((socket) =>
    socket.once("data", async (line) => {
      const words = String(line).split(" ");
      const [verb, unit] = words.filter((word) => !word.startsWith("-"));
      try {
        await verbs[verb](unit?.replace(/\.service$/, ""), words.includes("--now"));
        socket.end();
      } catch (error) {
        socket.end(error.message);
      }
    }),
  );
  mkdirSync(path("/run/systemd/system"), { recursive: true });
  await once(server.listen(path("/run/systemd/test")), "listening");
  onTestFinished(() => void server.close());
  await sh("mv /usr/bin/systemctl /usr/bin/real-systemctl");
  writeFileSync(path("/usr/bin/systemctl"), CLIENT, { mode: 0o755 });

  return {
    isActive,
    /** The process of the unit's latest start. */
    service: (name: string) => services.get(name),
    /** Adds settings, as in "systemctl edit". */
    edit(name: string, settings: string) {
      mkdirSync(dropIns(name), { recursive: true });
      writeFileSync(`${dropIns(name)}/override.conf`, settings, { flag: "a" });
      loaded.clear();
    },
  };
}
