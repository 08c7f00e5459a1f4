import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import type { Command } from "commander";
import { UsageError } from "../common/errors.js";
import { installedPath } from "../common/manual.js";
import { print, table, verb } from "./command.js";

const read = (page: string): string => readFileSync(installedPath(`docs/${page}.md`), "utf8");

export function define(command: Command): void {
  verb(command, "Print a page of the manual, or list the pages.", "pawl manual", "pawl manual recovery | less")
    .argument("[page]", "the page's name, or its path as a message gave it")
    .action((wanted: string | undefined) => {
      const files = readdirSync(installedPath("docs")).filter((file) => file.endsWith(".md"));
      const contents = readFileSync(installedPath("README.md"), "utf8").split("## The manual")[1] ?? "";
      files.sort((a, b) => contents.indexOf(`(docs/${a})`) - contents.indexOf(`(docs/${b})`));
      const pages = files.map((file) => basename(file, ".md"));
      if (wanted === undefined)
        return print(table(pages.map((page) => [page, /^# (.*)/m.exec(read(page))?.[1] ?? ""])));
      const page = basename(wanted, ".md");
      if (!pages.includes(page))
        throw new UsageError(`the manual has no page "${wanted}"`, `Give one of: ${pages.join(", ")}`);
      process.stdout.write(read(page));
    });
}
