// Builds the signers that Pawl hands over to, ahead of the tests: `node test/interop/build-signers.mjs`.
import { nodeBinary } from "../support/go.mjs";
import { horcruxBinary, tmkmsBinary } from "../support/signers.mjs";

console.log(await nodeBinary("0.38", "priv_val_server"));
console.log(await horcruxBinary());
console.log(await tmkmsBinary());
