// The files that the .deb and the image share: Pawl, its dependencies, Node.js, the man page and the completions.
import { cpSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { manPage } from "../scripts/reference.mjs";
import { APP, CHECKOUT, filesIn, link, MANIFEST, readJson, run, write } from "./tools.mjs";

/** What the packages take from outside package-lock.json. */
const PINS = readJson(new URL("pins.json", import.meta.url));
const NODE_PACKAGE = `node-linux-${process.arch}`;
export const NODE_VERSION = PINS[NODE_PACKAGE]?.version;

const COMPLETIONS = {
  bash: "usr/share/bash-completion/completions/pawl",
  zsh: "usr/share/zsh/vendor-completions/_pawl",
  fish: "usr/share/fish/vendor_completions.d/pawl.fish",
};

/** PAWL_SETTING_UP keeps "prepare" from building again. No dependency's install script runs, but for that of pkcs11js. */
const npm = (cwd, args, env) =>
  run("npm", [...args, "--prefer-offline"], { cwd, env: { ...process.env, PAWL_SETTING_UP: "1", ...env } });

/** Gives the tarball's path and its checksum. */
export function pack(what, into) {
  const [{ filename, integrity }] = JSON.parse(npm(into, ["pack", what, "--json", "--ignore-scripts"]));
  return { file: join(into, filename), integrity };
}

function unpack(file, dir, ...only) {
  mkdirSync(dir, { recursive: true });
  run("tar", ["-xzf", file, "-C", dir, "--strip-components=1", "--no-same-owner", ...only]);
}

function checkPin(name, integrity) {
  if (integrity !== PINS[name].integrity)
    throw new Error(`${name} ${PINS[name].version} does not have the checksum in packaging/pins.json`);
}

/** Fills `root` from Pawl's npm tarball. */
export function stageApp({ root, work, tarball, time }) {
  const app = join(root, APP);
  unpack(tarball, app);
  const nodeDir = addNode(app, work);
  addDependencies(app, nodeDir, work);

  const main = join(app, "dist/cli/main.js");
  const script = readFileSync(main, "utf8").replace(/^#!.*/, `#!${APP}/node`);
  rmSync(main);
  write(main, script, 0o755);
  link(join(root, "usr/bin/pawl"), "../lib/pawl/dist/cli/main.js");

  // This loads every command, and so proves that the dependencies work with this Node.js.
  for (const [shell, file] of Object.entries(COMPLETIONS))
    write(join(root, file), run(join(app, "node"), [main, "completion", shell]));
  const page = manPage({ version: MANIFEST.version, date: time.toISOString().slice(0, 10), manual: `${APP}/docs` });
  write(join(root, "usr/share/man/man1/pawl.1.gz"), gzipSync(page));
  // Links only, since minimal systems tell dpkg to leave /usr/share/doc out.
  for (const name of ["docs", "README.md", "SECURITY.md", "COMPONENTS.txt"])
    link(join(root, "usr/share/doc/pawl", name), `../../../lib/pawl/${name}`);
  const others = `The other components and their licences are listed in ${APP}/COMPONENTS.txt.`;
  write(join(root, "usr/share/doc/pawl/copyright"), `${others}\n\n${readFileSync(join(app, "LICENSE"), "utf8")}`);
}

/** Gives the folder that has the headers. */
function addNode(app, work) {
  const { file, integrity } = pack(`${NODE_PACKAGE}@${NODE_VERSION}`, work);
  checkPin(NODE_PACKAGE, integrity);
  const dir = join(work, "node");
  unpack(file, dir);
  renameSync(join(dir, "bin/node"), join(app, "node"));
  // npm is not shipped, so neither are its terms.
  const npmTerms = /^- npm, located at deps\/npm,.*?(?=^- )/ms;
  write(join(app, "NODE-LICENSE"), readFileSync(join(dir, "LICENSE"), "utf8").replace(npmTerms, ""));
  return dir;
}

function addDependencies(app, nodeDir, work) {
  const lock = join(app, "package-lock.json");
  cpSync(join(CHECKOUT, "package-lock.json"), lock);
  // All else stays as locked. This better-sqlite3 comes compiled, but does not run on Node.js 20, so npm's Pawl cannot have it.
  const sqlite = `better-sqlite3@${PINS["better-sqlite3"].version}`;
  npm(app, [
    "install",
    sqlite,
    "--save-exact",
    "--omit=dev",
    "--include=optional",
    "--ignore-scripts",
    "--no-bin-links",
  ]);
  checkPin("better-sqlite3", readJson(lock).packages["node_modules/better-sqlite3"].integrity);
  npm(app, ["rebuild", "pkcs11js", "--no-bin-links"], { npm_config_nodedir: nodeDir, CCACHE_BASEDIR: work });
  // The build of an optional dependency may fail without a word.
  run(join(app, "node"), ["-e", 'require("pkcs11js")'], { cwd: app });

  const modules = join(app, "node_modules");
  rmSync(lock);
  for (const file of filesIn(modules).filter(isUnused)) rmSync(join(modules, file));
  run("find", [modules, "(", "-type", "l", "-o", "-type", "d", "-empty", ")", "-delete"]);
}

/** Other platforms' binaries, sources, types, hidden files, and what npm and the compiler left, which names the build machine. */
function isUnused(file) {
  if (/(^|\/)(licen[cs]e|copying|notice)[^/]*$/i.test(file)) return false;
  if (file.includes("/prebuilds/")) return !new RegExp(`/linux-${process.arch}(/.*)?(?<!musl)\\.node$`).test(file);
  if (file.startsWith("pkcs11js/build/")) return file !== "pkcs11js/build/Release/pkcs11.node";
  return /(^|\/)\.|\.(md|map|[cm]?ts|c|cc|cpp|h|hpp)$/.test(file);
}
