// "npm run package": the .deb, the OCI image and the npm tarball, for this machine's processor.
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { pack, stageApp } from "./app.mjs";
import { appComponents, componentList } from "./components.mjs";
import { buildDeb } from "./deb.mjs";
import { addSystem, buildImage } from "./image.mjs";
import { APP, ARCHITECTURE, buildTime, CHECKOUT, run, sha256, write } from "./tools.mjs";

const USAGE = "Usage: npm run package -- --out DIR [--fast]\n--fast compresses less, for trying a package out.";

function fail(message, code = 1) {
  console.error(message);
  process.exit(code);
}

function readOptions() {
  try {
    const { values } = parseArgs({ options: { out: { type: "string" }, fast: { type: "boolean" } } });
    // npm runs its scripts in the checkout, wherever the command was typed.
    return values.out ? { ...values, out: resolve(process.env.INIT_CWD ?? ".", values.out) } : fail(USAGE, 2);
  } catch (error) {
    return fail(`${error.message}\n${USAGE}`, 2);
  }
}

function checkMachine() {
  const lacks = (tool) => spawnSync("sh", ["-c", 'command -v "$0"', tool]).status !== 0;
  if (process.platform !== "linux" || !ARCHITECTURE || lacks("dpkg-deb"))
    fail("The packages are built on Debian or Ubuntu, for amd64 or arm64.");
  const missing = ["c++", "make", "python3", "dpkg-shlibdeps"].filter(lacks);
  if (missing.length > 0) fail(`The build needs ${missing.join(", ")}. Run: apt-get install build-essential python3`);
}

function build({ out, fast }, work) {
  mkdirSync(out, { recursive: true });
  const [root, imageRoot, made] = ["root", "image", "made"].map((name) => join(work, name));
  mkdirSync(made);
  const job = { work, out: made, fast, time: buildTime() };

  console.error("Collecting Pawl, its dependencies and Node.js.");
  const tarball = pack(CHECKOUT, made).file;
  stageApp({ ...job, root, tarball });
  run("chmod", ["-R", "u+w,go=u,go-w", root]);
  run("cp", ["-al", root, imageRoot]);
  const components = appComponents(root);
  const allComponents = componentList([...components, ...addSystem(imageRoot)]);
  write(join(root, APP, "COMPONENTS.txt"), componentList(components));
  for (const dir of [join(imageRoot, APP), made]) write(join(dir, "COMPONENTS.txt"), allComponents);

  console.error("Packing the .deb and the image.");
  const deb = buildDeb({ ...job, root });
  const image = buildImage({ ...job, root: imageRoot });
  const files = [deb, image, tarball, join(made, "COMPONENTS.txt")];
  const sums = files.map((file) => `${sha256(readFileSync(file))}  ${basename(file)}\n`);
  write(join(made, "SHA256SUMS"), sums.join(""));

  // Only now, so that a build that fails leaves no mix of old and new packages.
  for (const name of [...files.map((file) => basename(file)), "SHA256SUMS"]) {
    cpSync(join(made, name), join(out, name));
    console.log(join(out, name));
  }
}

const options = readOptions();
checkMachine();
process.umask(0o022);
const work = mkdtempSync(join(tmpdir(), "pawl-package-"));
process.on("exit", () => rmSync(work, { recursive: true, force: true }));
// Ctrl-C reaches the child, whose failure then ends this script by way of the clean-up.
process.on("SIGINT", () => {});
try {
  build(options, work);
} catch (error) {
  fail(`The packages were not built: ${error.message}`);
}
