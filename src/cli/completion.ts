// Each script finds the command among the words typed so far, then offers an option's values, options, or commands.
// Where it has nothing to offer, the shell completes file names.
import { Argument, type Command } from "commander";
import { verb } from "./command.js";
import { type Outline, outlineAll, type Term } from "./outline.js";

const SHELLS = { bash, zsh, fish };

export function define(command: Command): void {
  verb(
    command,
    "Print a script that lets the Tab key complete Pawl's commands and options. The .deb installs all three.",
    "source <(pawl completion bash)",
    "source <(pawl completion zsh)",
    "pawl completion fish | source",
  )
    .addArgument(new Argument("<shell>", "your shell").choices(Object.keys(SHELLS)))
    .action(async (shell: keyof typeof SHELLS) => void process.stdout.write(SHELLS[shell](await outlineAll())));
}

/** All three shells read this form alike. */
const quote = (text: string): string => `'${text.replace(/['\\]/g, "'\\$&'")}'`;

const pathsOf = (all: Outline[]): string[] => all.map(({ path }) => quote(path));
const plain = (words: readonly string[] = []): Term[] => words.map((word) => ({ word, usage: word, about: "" }));
const operandsOf = ({ commands, args }: Outline): Term[] => [...commands, ...args.flatMap((arg) => plain(arg.choices))];

/** The part that bash and zsh share. From $typed, $previous and $current, it fills the array $offers. */
function chooseOffers(all: Outline[], format: (term: Term) => string): string {
  const offer = (terms: readonly Term[]): string => `offers=(${terms.map(format).map(quote).join(" ")}) ;;`;
  const cases = all.flatMap((command) => [
    ...command.options
      .filter(({ takesValue }) => takesValue)
      .map(({ word, choices }) => `${quote(`${command.path}|${word}|`)}*) ${offer(plain(choices))}`),
    `${quote(`${command.path}|`)}*'|-'*) ${offer(command.options)}`,
    `${quote(`${command.path}|`)}*) ${offer(operandsOf(command))}`,
  ]);
  return `  local word found=pawl
  local -a offers=()
  for word in "\${typed[@]}"; do
    case "$found $word" in ${pathsOf(all).join("|")}) found="$found $word" ;; esac
  done
  case "$found|$previous|$current" in
    ${cases.join("\n    ")}
  esac`;
}

function bash(all: Outline[]): string {
  return `_pawl() {
  local current=$2 previous=$3 typed=("\${COMP_WORDS[@]:1:COMP_CWORD-1}")
${chooseOffers(all, ({ word }) => word)}
  mapfile -t COMPREPLY < <(compgen -W "\${offers[*]}" -- "$current")
}
complete -o default -F _pawl pawl
`;
}

function zsh(all: Outline[]): string {
  return `#compdef pawl
_pawl() {
  local current=$PREFIX previous=$words[CURRENT-1]
  local -a typed=("\${(@)words[2,CURRENT-1]}")
${chooseOffers(all, ({ word, about }) => (about ? `${word}:${about}` : word))}
  if (( $#offers )); then _describe pawl offers; else _files; fi
}
if [[ $funcstack[1] == _pawl ]]; then _pawl "$@"; else compdef _pawl pawl; fi
`;
}

function fish(all: Outline[]): string {
  const value = ({ takesValue, choices }: Term): string =>
    choices ? ` -x -a ${quote(choices.join(" "))}` : takesValue ? " -r" : "";
  const lines = all.flatMap((command) => {
    const start = `complete -c pawl -n ${quote(`__pawl_at ${command.path}`)}`;
    return [
      ...operandsOf(command).map(({ word, about }) => `${start} -f -a ${quote(word)} -d ${quote(about)}`),
      ...command.options.map(
        (option) => `${start} -l ${option.word.slice(2)}${value(option)} -d ${quote(option.about)}`,
      ),
    ];
  });
  return `function __pawl_at
  set -l found pawl
  for word in (commandline -opc)[2..]
    contains -- "$found $word" ${pathsOf(all).join(" ")}; and set found "$found $word"
  end
  test "$found" = "$argv"
end
${lines.join("\n")}
`;
}
