import { expect, it } from "vitest";
import { CHAIN } from "../support/messages.js";
import { Home, makeHome, PAWL, pawl } from "../support/pawl.js";
import { freePort, launch, tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

/** Runs its arguments on a terminal of 80×24. The end of its input takes the terminal away. */
const TERMINAL = `
import fcntl, os, pty, select, struct, sys, termios
pid, terminal = pty.fork()
if pid == 0:
    fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    os.execv(sys.argv[1], sys.argv[1:])
try:
    while True:
        source = select.select([0, terminal], [], [])[0][0]
        data = os.read(source, 65536)
        if not data: break
        os.write(terminal if source == 0 else 1, data)
    os.close(terminal)
    os.write(1, b"terminal gone")
except OSError: pass
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) & 255)
`;

function onTerminal(home, ...args) {
  const running = launch("python3", ["-c", TERMINAL, process.execPath, PAWL, ...args, "--home", home.dir]);
  const shows = (text) => until(text, () => running.stdout.includes(text));
  return Object.assign(running, { shows, type: (keys) => running.child.stdin.write(keys) });
}

describeWith(["python3"], "on a terminal", () => {
  it("a wrong passphrase gets another try, and SIGTERM after the terminal has gone is a clean stop", async () => {
    const home = new Home(tempDir());
    const init = ["init", "--home", home.dir, "--chain", CHAIN, "--grpc", `127.0.0.1:${await freePort()}`];
    await pawl(init, { input: "right\n" });
    const signer = onTerminal(home, "start");
    await signer.shows("Enter the passphrase");
    signer.type("wrong\r");
    await signer.shows("try 2 of 3");
    signer.type("right\r");
    await signer.shows("ready");
    signer.child.stdin.end();
    await signer.shows("terminal gone");
    process.kill((await home.json("status")).pid, "SIGTERM");
    expect(await signer.exited).toBe(0);
  });

  it("status --watch fits the screen with one validator and with many, and q ends it", async () => {
    const home = await makeHome();
    const watch = onTerminal(home, "status", "--watch");
    await watch.shows("Position");
    home.edit(({ validator }) => {
      for (let n = 0; n < 30; n++) validator.push({ chain_id: `chain-${n}`, key: "main" });
    });
    await watch.shows("There is more");
    watch.type("q");
    expect(await watch.exited).toBe(0);
    for (const screen of watch.stdout.split("\x1b[H\x1b[2J").slice(1)) {
      const lines = screen.trimEnd().split("\r\n");
      expect(lines.length).toBeLessThanOrEqual(24);
      expect(lines.filter(({ length }) => length > 80)).toEqual([]);
    }
  });
});
