// The commands of the manual by section and step, and a shell that runs them with a test's addresses and paths.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { block as markedBlock, read } from "./manual.js";
import { type Home, PAWL, startService } from "./pawl.js";
import { launch, run, tempDir, until } from "./process.js";

export const PASSPHRASE = "a passphrase";

function must(found: string | undefined, what: string) {
  if (found === undefined) throw new Error(`The manual has no ${what}`);
  return found;
}

function passage(where: string, text: string) {
  const part = (name: string, found?: string) => passage(`${name} of ${where}`, must(found, `${name} in ${where}`));
  const phrases = [...text.replace(/```.*?```/gs, "").matchAll(/`([^`]+)`/g)].map(([, code]) =>
    code.replace(/\s+/g, " "),
  );
  return {
    step: (number: number) => part(`step ${number}`, new RegExp(`^${number}\\. .*(\n+ .*)*`, "m").exec(text)?.[0]),
    row: (start: string) =>
      part(
        `row "${start}"`,
        text.split("\n").find((line) => line.startsWith(`| ${start}`)),
      ),
    /** The first `code` in a sentence that starts with these words, in full. */
    code: (start: string) =>
      must(
        phrases.find((phrase) => `${phrase} `.startsWith(`${start} `)),
        `"${start}" in ${where}`,
      ),
    toml: () => must(/^```toml\n(.*?)^```/ms.exec(text)?.[1], `TOML in ${where}`),
  };
}

/** The text from a heading to the next one. */
export function section(page: string, heading: string) {
  const text = read(page)
    .split(/^#+ /m)
    .find((part) => part.startsWith(`${heading}\n`));
  return passage(`"${heading}" of ${page}`, must(text, `"${heading}" in ${page}`));
}

/** Without its last line break, so that a test can add an option. */
export const block = (page: string, name: string) => markedBlock(page, name).trim();

type Values = Record<string, string | number>;

/** Puts each value in place of its name. A name in capitals counts only as a whole word. */
export function fill(text: string, values: Values) {
  const patterns = Object.keys(values)
    .sort((a, b) => b.length - a.length)
    .map((name) => (/^[A-Z_]+$/.test(name) ? `\\b${name}\\b` : name.replace(/\W/g, "\\$&")));
  const filled =
    patterns.length > 0 ? text.replace(new RegExp(patterns.join("|"), "g"), (name) => `${values[name]}`) : text;
  // A page that gains an address or a path must not send a test to it.
  const foreign = /\b(?!127\.)\d+(\.\d+){3}|(?<![\w.~/-])(unix:\/\/)?\/(etc|run|var|home)\/\S*/.exec(filled);
  if (foreign) throw new Error(`The test has nothing in place of ${foreign[0]}`);
  return filled;
}

/** A user of that home, who works in `dir`, and types PASSPHRASE whenever Pawl asks for one. */
export function shellOf(home: Home, values: Values = {}, { dir = tempDir(), env = {} } = {}) {
  const bin = tempDir();
  writeFileSync(join(bin, "typed"), `${PASSPHRASE}\n`.repeat(2));
  const pawl = `#!/bin/sh\n[ -t 0 ] || exec <"${bin}/typed"\nexec "${process.execPath}" "${PAWL}" "$@"\n`;
  writeFileSync(join(bin, "pawl"), pawl, { mode: 0o755 });
  const options = { cwd: dir, env: { HOME: dir, PAWL_HOME: home.dir, PATH: `${bin}:${process.env.PATH}`, ...env } };
  const script = (commands: string, more?: Values) => ["-ec", fill(commands, { ...values, ...more })];
  const attempt = (commands: string, more?: Values) => run("bash", script(commands, more), options);

  return {
    dir,
    /** First on the path. */
    bin,
    attempt,
    /** Runs commands that must succeed, and gives their standard output. */
    async ok(commands: string, more?: Values) {
      const { code, stdout, stderr } = await attempt(commands, more);
      if (code !== 0) throw new Error(`${commands} exited with ${code}: ${stdout}${stderr}`);
      return stdout;
    },
    begin: (commands: string, more?: Values) => launch("bash", script(commands, more), options),
    /** Runs commands that end in a service of Pawl's, and waits until it is ready. */
    serve: (commands: string, more?: Values) =>
      startService([], { under: ["bash", ...script(commands, more)], ...options }),
    /** Runs a command at a terminal, and says yes to it. Gives its exit code. */
    async confirm(command: string) {
      const terminal = launch("script", ["-qec", fill(command, values), "/dev/null"], options);
      await until("a question", () => terminal.ended || terminal.stdout.includes("Type yes"));
      if (!terminal.ended) terminal.child.stdin.write("yes\n");
      return terminal.exited;
    },
  };
}
