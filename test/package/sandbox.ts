// Throwaway roots to run the packages in. Their mounts are in a private namespace, which ends with the test.
import { join } from "node:path";
import { expect } from "vitest";
import { launch, run, tempDir, until } from "../support/process.js";

export const SYSTEM_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** `mounts` is a script that fills $ROOT. It may keep files in $DIR. */
export async function throwawayRoot(mounts: string, variables = {}) {
  const DIR = tempDir();
  const ROOT = join(DIR, "root");
  const script = `
    mkdir "$ROOT"
    ${mounts}
    mount -t proc proc "$ROOT/proc"
    mount -t tmpfs tmpfs "$ROOT/dev"
    for device in null urandom tty; do touch "$ROOT/dev/$device"; mount --bind /dev/$device "$ROOT/dev/$device"; done
    echo ready
    exec sleep infinity`;
  const env = { ...process.env, ...variables, DIR, ROOT };
  const holder = launch("unshare", ["--mount", "--propagation=private", "sh", "-ec", script], { env });
  await until("the mounts", () => holder.stdout.includes("ready") || holder.ended);
  expect(holder.ended, holder.stderr).toBe(false);

  /** The arguments for nsenter. */
  const inside = (command: string[], { user = "0:0", env = [SYSTEM_PATH] } = {}) => [
    ...["--mount", `--target=${holder.child.pid}`, "env", "-i", ...env],
    ...["/usr/sbin/chroot", `--userspec=${user}`, ROOT, ...command],
  ];
  return {
    inside,
    /** Where the test finds one of that root's files. */
    path: (file: string) => join(`/proc/${holder.child.pid}/root`, ROOT, file),
    run: (command: string[], options?) => run("nsenter", inside(command, options)),
    launch: (command: string[], options?) => launch("nsenter", inside(command, options)),
    /** Gives the output of a command that must succeed. */
    async ok(command: string[], options?) {
      const { code, stdout, stderr } = await this.run(command, options);
      expect(code, `${command.join(" ")}\n${stdout}${stderr}`).toBe(0);
      return stdout;
    },
  };
}

/**
 * This machine as a new server would be: no Node.js, no compiler, no Pawl. All changes go to memory.
 * Each of `folders` shows in /run under its name.
 */
export async function throwawayMachine(folders: Record<string, string>) {
  const shown = Object.keys(folders).map((name) => `mount --mkdir --bind -o ro "$${name}" "$ROOT/run/${name}"`);
  const machine = await throwawayRoot(
    `mkdir "$DIR/changes"
    mount -t tmpfs tmpfs "$DIR/changes"
    mkdir "$DIR/changes/upper" "$DIR/changes/work"
    mount -t overlay overlay -o "lowerdir=/,upperdir=$DIR/changes/upper,workdir=$DIR/changes/work" "$ROOT"
    mount -t tmpfs -o mode=755 tmpfs "$ROOT/run"
    ${shown.join("\n")}`,
    folders,
  );
  const sh = (script: string) => machine.ok(["bash", "--norc", "-ec", script]);
  await sh(`
    for tool in node nodejs npm cc c++ gcc g++ pawl; do type -ap $tool | xargs -r rm -f; done
    rm -rf /var/lib/pawl /etc/systemd/system/pawl* /etc/systemd/system/*/pawl*`);
  return { ...machine, sh };
}
