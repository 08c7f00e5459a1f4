// Builds the real nodes and gRPC tools ahead of the tests: `node test/interop/build.mjs [VERSION...]`.
import { goHarness, rustHarness } from "../support/adapters.mjs";
import { gethBinary, grpcTools, nodeBinary, nodeVersions } from "../support/go.mjs";

const asked = process.argv.slice(2);
for (const version of asked.length > 0 ? asked : nodeVersions) console.log(version, await nodeBinary(version));
if (asked.length === 0) console.log(await grpcTools(), await gethBinary());
if (asked.length === 0) console.log(await goHarness(), await rustHarness());
if (asked.length === 0) await import("./build-signers.mjs");
