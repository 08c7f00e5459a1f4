// Builds the real nodes ahead of the tests: `node test/interop/build.mjs [VERSION...]`.
import { nodeBinary, nodeVersions } from "../support/go.mjs";

const asked = process.argv.slice(2);
for (const version of asked.length > 0 ? asked : nodeVersions) console.log(version, await nodeBinary(version));
