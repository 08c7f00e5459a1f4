// What can be in another signer's files.
import { join } from "node:path";
import fc from "fast-check";
import { stringify as toToml } from "smol-toml";
import { expect } from "vitest";
import { stringify as toYaml } from "yaml";
import { readChainId } from "../../src/home/migrate/genesis.js";
import { layOut } from "../../src/home/migrate/layout.js";
import { planMigration } from "../../src/home/migrate/plan.js";
import { wipe } from "../../src/keys/memory.js";
import { base64, hex, newKey, SOURCES, writeTree } from "../home/sources.js";
import { tempDir } from "../support/process.js";
import { fuzz, orExplained } from "./fuzz.js";
import { fileLike } from "./inputs.js";

const key = newKey(Buffer.alloc(32, 0x9c).map((byte, index) => byte + index * 7));

for (const [tool, build] of Object.entries(SOURCES)) {
  const trees = build(key);
  const [files] = trees;
  // Key files and state files have properties of their own.
  const names = Object.keys(files).filter((name) => /(toml|yaml|genesis\.json|shard\.json)$/.test(name));
  const encoderOf = (name) => (name.endsWith("toml") ? toToml : name.endsWith("yaml") ? toYaml : JSON.stringify);
  fuzz(
    `the files of ${tool} give the right key at the right height, or an error`,
    fc.oneof(...names.map((name) => fc.tuple(fc.constant(name), fileLike([files[name]], encoderOf(name))))),
    async ([name, bytes], dirs) => {
      writeTree({ ...files, [name]: bytes }, dirs[0]);
      const validators = await orExplained(async () => {
        const { validators } = await planMigration(dirs, { workdir: dirs[0] });
        layOut(validators, { home: "/home" });
        return validators;
      }, [base64(key.seed).slice(8, 24)]);
      for (const { key: read, floor } of validators ?? []) {
        expect([hex(read.publicKey.bytes), floor.position]).toEqual([hex(key.publicKey), [1234n, 2n, 3n]]);
        wipe(read.secret);
      }
    },
    { runs: 200, prepare: () => trees.map((tree) => writeTree(tree)) },
  );
}

const decoys = fc.dictionary(fc.string(), fc.oneof(fc.jsonValue(), fc.constant({ chain_id: "wrong-1" })));

fuzz(
  "a genesis file gives the chain ID that JSON.parse finds",
  fc.tuple(decoys, fc.string({ unit: "binary", minLength: 1, maxLength: 12 }), decoys, fc.nat(2)),
  ([before, chainId, after, indent], dir) => {
    const text = JSON.stringify({ ...before, chain_id: chainId, ...after }, null, indent);
    writeTree({ "genesis.json": text }, dir);
    expect(readChainId(join(dir, "genesis.json"))).toBe(JSON.parse(text).chain_id);
  },
  { prepare: tempDir },
);
