// The command reference and the man page, made from the CLI's own definitions.
import { outlineAll } from "../dist/cli/outline.js";

const commands = await outlineAll();

/** Every command has these, so only the introduction names them. */
const COMMON = ["--help", "--home"];
const ownOptions = ({ options }) => options.filter(({ word }) => !COMMON.includes(word));
const INTRODUCTION =
  "Every command takes --help. Those that work on Pawl's folder, its home, take --home DIR. Without it, the home is " +
  "$PAWL_HOME, or else ~/.pawl. For the service's own user it is /var/lib/pawl.";

export function markdown() {
  const text = (words) => words.replace(/[\\|<*_~$]/g, "\\$&");
  const table = (heading, terms, label = ({ usage }) => `\`${usage.replaceAll("|", "\\|")}\``) =>
    terms.length > 0 &&
    [`| ${heading} | Meaning |`, "|---|---|", ...terms.map((term) => `| ${label(term)} | ${text(term.about)} |`)].join(
      "\n",
    );
  const sections = commands.flatMap((command) => [
    `${command.path.split(" ").length > 2 ? "###" : "##"} ${command.path}`,
    text(command.about),
    `\`${command.usage}\``,
    table("Command", command.commands, ({ word }) => `[${word}](#${command.path.replaceAll(" ", "-")}-${word})`),
    table("Argument", command.args),
    table("Option", ownOptions(command)),
    command.epilogue && `\`\`\`text\n${command.epilogue}\n\`\`\``,
  ]);
  const notice = '<!-- Made from the definitions in src/cli by "npm run generate:commands". Do not edit. -->';
  return `${["# Commands", notice, text(INTRODUCTION), ...sections].filter(Boolean).join("\n\n")}\n`;
}

export function manPage({ version, date, manual }) {
  const text = (words) => words.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/gm, "\\&$&");
  const list = (terms) => terms.flatMap(({ usage, about }) => [".TP", `\\fB${text(usage)}\\fR`, text(about)]);
  const body = (command) => [
    text(command.about),
    ...list([...command.commands, ...command.args, ...ownOptions(command)]),
    ...(command.epilogue ? [".PP", ".nf", text(command.epilogue), ".fi"] : []),
  ];
  const [program, ...rest] = commands;
  const lines = [
    `.TH PAWL 1 ${date} "Pawl ${version}"`,
    ...[".SH NAME", "pawl \\- remote signer for validators"],
    ...[".SH SYNOPSIS", text(program.usage)],
    ...[".SH DESCRIPTION", ...body(program), ".PP", text(INTRODUCTION)],
    ".SH COMMANDS",
    ...rest.flatMap((command) => [`.SS "${text(command.usage)}"`, ...body(command)]),
    ...[".SH SEE ALSO", text(`The manual is in ${manual}. "pawl manual" lists its pages.`)],
  ];
  return `${lines.filter(Boolean).join("\n")}\n`;
}
