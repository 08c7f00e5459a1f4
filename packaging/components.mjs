// The list of what is inside a package, with each part's licence.
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { table } from "../dist/cli/command.js";
import { NODE_VERSION } from "./app.mjs";
import { APP, filesIn, MANIFEST, readJson } from "./tools.mjs";

const PACKAGE_JSON = /(^|\/)node_modules\/(@[^/]+\/)?[^/]+\/package\.json$/;

/** Rows of name, version, licence, and the file with the licence's text. They come from the files that are shipped. */
export function appComponents(root) {
  const app = join(root, APP);
  const modules = filesIn(app)
    .filter((file) => PACKAGE_JSON.test(file))
    .map((file) => {
      const { name, version, license } = readJson(join(app, file));
      if (typeof license !== "string") throw new Error(`${name} ${version} names no licence in its package.json`);
      const text = readdirSync(join(app, dirname(file))).find((entry) => /^(licen[cs]e|copying)/i.test(entry));
      return [name, version, license, join(APP, dirname(file), text ?? "package.json")];
    });
  return [
    [MANIFEST.name, MANIFEST.version, MANIFEST.license, `${APP}/LICENSE`],
    ["node", NODE_VERSION, "MIT and others", `${APP}/NODE-LICENSE`],
    ...modules,
  ];
}

export const componentList = (rows) => `${table([["Component", "Version", "Licence", "Stated in"], ...rows])}\n`;
