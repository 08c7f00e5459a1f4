// Writes docs/commands.md. With --check, it only fails if that page is out of date.
import { readFileSync, writeFileSync } from "node:fs";
import { markdown } from "./reference.mjs";

const PAGE = new URL("../docs/commands.md", import.meta.url);

if (!process.argv.includes("--check")) writeFileSync(PAGE, markdown());
else if (readFileSync(PAGE, "utf8") !== markdown()) {
  console.error("docs/commands.md is out of date. Run: npm run generate:commands");
  process.exitCode = 1;
}
