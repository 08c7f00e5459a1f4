// Makes a fresh clone ready to run: installs the locked dependencies if they are missing or stale, then builds.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";

const packagesIn = (lockFile) => (existsSync(lockFile) ? JSON.parse(readFileSync(lockFile, "utf8")).packages : {});

function npm(...args) {
  const { status } = spawnSync("npm", args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

const installed = packagesIn("node_modules/.package-lock.json");
const stale = Object.entries(packagesIn("package-lock.json")).some(
  ([path, { version, optional }]) => path !== "" && !optional && installed[path]?.version !== version,
);
if (stale) {
  console.error("Installing dependencies. SQLite takes about two minutes where it has to be compiled.");
  npm("ci");
}
rmSync("dist", { recursive: true, force: true });
npm("run", "--silent", "build");
