// Follows the manual's links, and the pages and sections that messages and comments name.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const withoutCode = (markdown: string) => markdown.replace(/^ *```.*?^ *```/gms, "");

/** As GitHub makes an anchor of a heading. */
const anchorOf = (heading: string) =>
  heading
    .toLowerCase()
    .replace(/[^\w\- ]/g, "")
    .replaceAll(" ", "-");

/** Pairs of a path in the package and an anchor. */
function referencesIn(file: string, text: string): [string, string | undefined][] {
  if (file.endsWith(".md")) {
    const links = [...withoutCode(text).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)/g)];
    return links.map(([, path, anchor]) => [path ? join(dirname(file), path) : file, anchor]);
  }
  const names = /(?:"([A-Z][^"\n]+?)\\?" in )?(?<![\w./-])(docs\/[\w-]+\.md|systemd\/[\w-]+\.(?:conf|env|service))/g;
  return [...text.matchAll(names)].map(([, heading, path]) => [path, heading && anchorOf(heading)]);
}

/** `files` are all that the package in `dir` holds. */
export function checkReferences(dir: string, files: string[]) {
  const read = (file: string) => readFileSync(join(dir, file), "utf8");
  const anchorsIn = (page: string) =>
    [...withoutCode(read(page)).matchAll(/^#+ (.*)/gm)].map(([, text]) => anchorOf(text));
  const [checked, broken] = [[], []];
  for (const file of files.filter((name) => /\.(md|js|json|ya?ml|toml|conf|env|service|sh)$/.test(name))) {
    for (const [path, anchor] of referencesIn(file, read(file))) {
      const name = `${file}: ${path}${anchor ? `#${anchor}` : ""}`;
      const holds =
        !path.startsWith("..") && existsSync(join(dir, path)) && (!anchor || anchorsIn(path).includes(anchor));
      checked.push(name);
      if (!holds) broken.push(name);
    }
  }
  return { checked, broken };
}
