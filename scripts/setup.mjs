// Makes a fresh clone ready to run or to pack: installs the locked dependencies if they are missing or stale, then builds.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";

/** Native modules load only in the Node.js line that they were built for. */
const BUILT_FOR = "node_modules/.built-for";
const { env, versions } = process;

// The install below runs this script again, as "prepare".
if (env.PAWL_SETTING_UP) process.exit(0);

// npm passes --global on to the install that it runs in its temporary clone, and ends with a link to that clone.
if (env._PACOTE_NO_PREPARE_ && env.npm_config_global === "true" && env.npm_config_install_links !== "true") {
  console.error("npm cannot install this git URL globally as it is. Run the same command with --install-links.");
  process.exit(1);
}

const read = (file) => (existsSync(file) ? readFileSync(file, "utf8") : undefined);
const packagesIn = (lockFile) => JSON.parse(read(lockFile) ?? "{}").packages ?? {};

/** Undoes the options of the npm command that called this script, and leaves standard output to that command. */
function npm(...args) {
  const { status } = spawnSync("npm", [...args, "--global=false", "--location=project", "--dry-run=false"], {
    stdio: ["ignore", 2, 2],
    env: { ...env, PAWL_SETTING_UP: "1" },
  });
  if (status !== 0) process.exit(status ?? 1);
}

const installed = packagesIn("node_modules/.package-lock.json");
// The build needs the types of the AWS SDK, which is optional only where Pawl runs.
const needed = (path, optional) => path !== "" && (!optional || path.endsWith("@aws-sdk/client-kms"));
const stale = Object.entries(packagesIn("package-lock.json")).some(
  ([path, { version, optional }]) => needed(path, optional) && installed[path]?.version !== version,
);
if (stale || (read(BUILT_FOR) ?? versions.modules) !== versions.modules) {
  console.error("Installing dependencies. SQLite takes about two minutes where it has to be compiled.");
  // NODE_ENV=production would leave out the compiler, whose binary is in turn an optional dependency.
  npm("ci", "--include=dev", "--include=optional", "--install-links=false");
  writeFileSync(BUILT_FOR, versions.modules);
}
rmSync("dist", { recursive: true, force: true });
npm("run", "--silent", "build");
