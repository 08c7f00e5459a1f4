#!/usr/bin/env node
// An old Node.js must be able to read this file, so it imports nothing until the version is checked.
const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);

if (major > 20 || (major === 20 && minor >= 19)) void import("./program.js");
else {
  process.stderr.write(`pawl: this is Node.js ${process.versions.node}. Install Node.js 20.19 or later.\n`);
  process.exitCode = 78;
}
