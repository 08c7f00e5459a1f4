// Each shell is asked what it would offer for a line.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { PAWL } from "../support/pawl.js";
import { run, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

/** A line, one word that is offered for it, and one that is not. */
const CASES = [
  ["pawl ", "state", "import"],
  ["pawl state ", "import", "doctor"],
  ["pawl --home h state ", "import", "doctor"],
  ["pawl state raise --", "--height", "--chain"],
  ["pawl init --plaintext --algorithm ", "secp256k1", "--chain"],
  ["pawl completion ", "fish", "init"],
  ["pawl init --key ", "script", "--chain"],
];

/** Each prints its offers for the line in $LINE. The file "script" stands for what a shell offers when Pawl has nothing. */
const ASK = {
  bash: `source ./script; read -ra COMP_WORDS <<<"$LINE"; [[ $LINE != *" " ]] || COMP_WORDS+=("")
    COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _pawl pawl "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"
    printf '%s\\n' "\${COMPREPLY[@]:-script}"`,
  // zsh completes only at a terminal, so its three helpers are stand-ins.
  zsh: `compdef() { :; }; _files() { ls; }; _describe() { print -rl -- \${(P)2}; }; source ./script
    words=("\${(@s: :)LINE}"); CURRENT=$#words; PREFIX=$words[-1]; _pawl`,
  fish: 'source ./script; complete -C "$LINE"',
};

for (const shell of ["bash", "zsh", "fish"]) {
  describeWith(shell === "bash" ? [] : [shell], `completion in ${shell}`, () => {
    it("offers commands, options, their values and files", async () => {
      const cwd = tempDir();
      writeFileSync(join(cwd, "script"), execFileSync(process.execPath, [PAWL, "completion", shell]));
      const HOME = tempDir();
      for (const [LINE, offered, other] of CASES) {
        const flags = shell === "fish" ? ["--no-config", "-c"] : ["-c"];
        const { stdout, stderr } = await run(shell, [...flags, ASK[shell]], {
          cwd,
          env: { PATH: process.env.PATH, HOME, LINE },
        });
        const words = stdout.split("\n").map((line) => line.split(/[:\t]/)[0]);
        expect(stderr, LINE).toBe("");
        expect(words, LINE).toContain(offered);
        expect(words, LINE).not.toContain(other);
      }
    });
  });
}
