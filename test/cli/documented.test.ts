// What the manual says of the CLI and of itself. "The manual" in docs/testing.md says which tests run its commands.
import { readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, it } from "vitest";
import { checkReferences } from "../package/references.js";
import { PAGES, ROOT, read } from "../support/manual.js";

// Node.js loads it, since Vite warns of the way that it imports each command.
const { createProgram } = createRequire(import.meta.url)("../../dist/cli/verbs.js");

const FENCED = /^ *```(\w*)\n(.*?)^ *```/gms;
const PLACEHOLDER = /^[A-Z][A-Z_:]*$/;

/** A command in a block must be whole. One in a sentence may leave out what it needs. */
function commandsIn(page: string) {
  const text = read(page);
  const lines = [...text.matchAll(FENCED)]
    .filter(([, language]) => language === "sh")
    .flatMap(([, , script]) => script.replaceAll("\\\n", " ").split("\n"));
  const phrases = [...text.replace(FENCED, "").matchAll(/`([^`]+)`/g)].map(([, code]) => code.replace(/\s+/g, " "));
  const find = (line: string, isWhole: boolean) =>
    [...line.matchAll(/(?:^ *(?:\w+=\S+ )?|&& |\$\(|-- |(?:-u|exec) pawl |--rm )pawl ((?!pawl )[a-z-][^&|>#)]*)/g)].map(
      ([, words]) => ({ args: words.replace(/[[\]]/g, "").trim().split(/ +/), isWhole }),
    );
  return [...lines.flatMap((line) => find(line, true)), ...phrases.flatMap((phrase) => find(phrase, false))];
}

/** Keeps the real parsers, but runs no command. */
function disarm(command, isWhole: boolean) {
  command.configureOutput({ writeOut() {}, writeErr() {} });
  if (command.commands.length === 0) command.action(() => {});
  for (const term of [...command.options, ...command.registeredArguments]) {
    const parse = term.parseArg;
    if (parse) term.parseArg = (value, earlier) => (PLACEHOLDER.test(value) ? value : parse(value, earlier));
  }
  for (const option of command.options) option.mandatory &&= isWhole;
  for (const child of command.commands) disarm(child, isWhole);
}

async function faultOf({ args, isWhole }) {
  const program = await createProgram((name) => name === args[0]);
  disarm(program, isWhole);
  try {
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    const isCutShort = /^commander\.(help|missingArgument|optionMissingArgument)$/.test(error.code);
    if (error.exitCode !== 0 && (isWhole || !isCutShort)) return `pawl ${args.join(" ")}: ${error.message}`;
  }
}

it("the CLI accepts every command of the README and the manual", async () => {
  const handWritten = PAGES.filter((page) => page !== "docs/commands.md");
  const commands = ["README.md", "SECURITY.md", ...handWritten].flatMap(commandsIn);
  const faults = [];
  for (const command of commands) faults.push(await faultOf(command));
  expect(faults.filter(Boolean)).toEqual([]);
  expect(commands.length).toBeGreaterThan(200);
});

it.each(["stat", "state rise", "status --wach", "handover", "handover --to nobody", "resume --height soon"])(
  'and would not accept "pawl %s"',
  async (line) => expect(await faultOf({ args: line.split(" "), isWhole: true })).toContain(line),
);

/** The blocks that no test runs: the page, how the block begins, and why. */
const NOT_RUN = [
  ["docs/install.md", "docker load", "It needs a container engine."],
  ["docs/install.md", "(umask 077; head", "It needs a container engine."],
  ["docs/install.md", "kubectl create", "It needs a Kubernetes cluster."],
  ["docs/new-validator.md", "gaiad tx", "It needs a Cosmos SDK chain."],
  ["docs/performance.md", "npm run bench", "It takes half an hour, and rewrites the published figures."],
  ["docs/testing.md", "PAWL_LONG=1", "It is a long run of the tests themselves."],
];

it("every block of commands is named by a test, or is listed as not run", () => {
  // A test names a block as in block("docs/keys.md", "name"), and may keep the page in a constant.
  const tests = readdirSync(join(ROOT, "test"), { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => read(`test/${file}`).replace(/\s+/g, " "));
  const isNamed = (page: string, name: string) =>
    tests.some((test) => {
      const constant = new RegExp(`const (\\w+) = "${page}"`).exec(test)?.[1];
      return test.includes(`"${page}", "${name}"`) || (constant && test.includes(`(${constant}, "${name}"`));
    });

  const notRun = ["README.md", "SECURITY.md", ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/(?:<!-- (.+) -->\n)? *```(?:sh|bash|shell|console)\n *(.*)/g)]
      .filter(([, name]) => !name || !isNamed(page, name))
      .map(([, , firstLine]) => `${page}: ${firstLine}`),
  );
  expect(notRun).toEqual(NOT_RUN.map(([page, start]) => expect.stringContaining(`${page}: ${start}`)));
});

it("every link, and every page or section that a message names, exists", () => {
  const code = readdirSync(join(ROOT, "dist"), { recursive: true }).map((file) => `dist/${file}`);
  expect(checkReferences(ROOT, ["README.md", "SECURITY.md", ...PAGES, ...code]).broken).toEqual([]);
});

it("the README's contents list every page", () => {
  const [, contents] = read("README.md").split("## The manual");
  expect(PAGES.filter((page) => !contents.includes(`(${page})`))).toEqual([]);
});
