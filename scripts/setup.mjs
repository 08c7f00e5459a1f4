// Makes a fresh clone ready to run: installs the locked dependencies if they are missing or stale, then builds.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";

/** Native modules load only in the Node.js line that they were built for. */
const BUILT_FOR = "node_modules/.built-for";

const read = (file) => (existsSync(file) ? readFileSync(file, "utf8") : undefined);
const packagesIn = (lockFile) => JSON.parse(read(lockFile) ?? "{}").packages ?? {};

function npm(...args) {
  const { status } = spawnSync("npm", args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

const installed = packagesIn("node_modules/.package-lock.json");
const stale = Object.entries(packagesIn("package-lock.json")).some(
  ([path, { version, optional }]) => path !== "" && !optional && installed[path]?.version !== version,
);
if (stale || (read(BUILT_FOR) ?? process.versions.modules) !== process.versions.modules) {
  console.error("Installing dependencies. SQLite takes about two minutes where it has to be compiled.");
  // NODE_ENV=production would leave out the compiler, whose binary is in turn an optional dependency.
  npm("ci", "--include=dev", "--include=optional");
  writeFileSync(BUILT_FOR, process.versions.modules);
}
rmSync("dist", { recursive: true, force: true });
npm("run", "--silent", "build");
