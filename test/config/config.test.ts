import { readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { z } from "zod/v3";
import { loadConfig, parseConfig } from "../../src/config/load.js";
import { configSchema } from "../../src/config/schema.js";
import { tempDir } from "../support/process.js";

const KEY = '[key.main]\nfile = "keys/main.json"\n';
const validator = (more = "") => `[[validator]]\nchain_id = "c"\nkey = "main"\n${more}\n`;

describe("a bad config names the file, the key and the fix", () => {
  it.each([
    [KEY + validator("stop_hieght = 5"), "unknown key validator[1].stop_hieght: correct or remove it"],
    [`[grcp]\n${KEY}`, "unknown key grcp"],
    [`${KEY}[[validator]]\nkey = "main"`, "validator[1].chain_id is missing: set it to text in quotes"],
    [KEY + validator("nodes = 1"), "validator[1].nodes must be a list"],
    [KEY + validator('nodes = ["a:1"]'), 'validator[1].nodes[1] is not a node\'s address: write "tcp://HOST:PORT"'],
    [KEY + validator("stop_height = 1.5"), "stop_height must be a whole number from 1 to 9223372036854775807"],
    ...['"9-8"', '"1-2-3"', '"5-"', "0", "1.5"].map((heights) => [
      KEY + validator(`signed_ahead = [${heights}]`),
      'signed_ahead[1] must be a height, or the lowest and the highest as in "5000-5010"',
    ]),
    [KEY + validator('dialect = "v0.38"'), 'dialect must be one of "cometbft"'],
    [KEY + validator('name = "a\\nb"'), "name must have no hidden characters"],
    [KEY + validator("watch_required = true"), "watch_required is set without rpc"],
    [validator(), 'validator[1].key names no key: "main"'],
    [`${KEY}module = "m.so"`, "key.main is neither a key file nor a key on a token"],
    [KEY + validator() + validator(), 'the name "c" appears twice'],
    [
      KEY + validator('clients = ["n"]') + validator('name = "b"\nclients = ["n"]'),
      'the client "n" of chain "c" appears twice',
    ],
    [
      KEY + validator('nodes = ["tcp://a:1"]') + validator('name = "b"\nnodes = ["tcp://A:1"]'),
      "the node a:1 appears twice",
    ],
    ['[store]\netcd = ["http://10.0.0.5:2379"]', "store.etcd[1] must be https://, unless it is on loopback"],
    ['[store]\netcd = ["http://127.0.0.1.example.com:2379"]', "must be https://"],
    ['[store]\netcd = ["https://10.0.0.5:2379"]', "without store.ca, store.cert and store.key"],
    ['[grpc]\nlisten = "127.0.0.1:70000"', "grpc.listen is not an address"],
    ['[grpc]\nlisten =\u00a0":1"', "no-break space"],
    ["[grpc]\nlisten = hunter2", "line 2, column 10"],
  ])("case %#", (text, cause) => {
    const error = (() => {
      try {
        return parseConfig(text, "/home");
      } catch (thrown) {
        return thrown;
      }
    })();
    expect(error).toMatchObject({ exitCode: 78, message: expect.stringContaining(cause), hint: expect.any(String) });
    expect(error.message).toMatch(/^\/home\/pawl\.toml/);
    expect(error.message).not.toContain("hunter2");
  });
});

describe("all faults come at once, each with its line", () => {
  const faultsOf = (text) => {
    try {
      return parseConfig(text, "/h");
    } catch ({ message }) {
      return message.replaceAll("/h/pawl.toml, ", "").split("\n");
    }
  };

  it("within tables and across them", () => {
    const text = `[metrcs]
[log]
level = "loud"
${KEY}passphrase-file = "p"
[key.half]
module = "m.so"
[[validator]]
chain_id = "a"
key = "mian"
stop_hieght = 5
nodes = [
  "tcp://a:1",
  "a:2",
]
[[validator]]
chain_id = "b"
key = "main"
watch_required = true
[[validator]]
chain_id = "b"
key = "half"
`;
    expect(faultsOf(text)).toEqual(
      [
        /^line 1: unknown key metrcs.*did you mean metrics\?/,
        /^line 3: log.level must be one of/,
        /^line 6: unknown key key.main.passphrase-file.*did you mean passphrase_file\?/,
        /^line 7: key.half is neither/,
        /^line 11: validator\[1].key names no key: "mian"/,
        /^line 12: .*did you mean stop_height\?/,
        /^line 15: validator\[1].nodes\[2] is not/,
        /^line 20: validator\[2].watch_required is set without rpc/,
        /^line 21: the name "b" appears twice/,
      ].map((fault) => expect.stringMatching(fault)),
    );
  });

  it("with no guess where nothing is near", () => {
    expect(faultsOf(KEY + validator("colour = 1"))).toEqual([
      "line 6: unknown key validator[1].colour: correct or remove it",
    ]);
  });
});

it("a config as people type it means the same as the strict one", () => {
  const config = (listen, file, settings) =>
    parseConfig(`[metrics]\nlisten = "${listen}"\n[key.main]\nfile = "${file}"\n${validator(settings)}`, "/h");
  expect(config(":26661", "~/k.json", 'nodes = "tcp://a:1"\nclients = "c"\nrpc = "tcp://a:2"')).toEqual(
    config("0.0.0.0:26661", join(homedir(), "k.json"), 'nodes = ["tcp://a:1"]\nclients = ["c"]\nrpc = ["http://a:2"]'),
  );
});

describe("a config as people save it", () => {
  const text = KEY + validator('name = "größe"\nstop_height = 9223372036854775807');
  it.each([
    ["with a byte-order mark", `\uFEFF${text}`],
    ["with CRLF and blank lines", `\r\n${text.replaceAll("\n", "\r\n\r\n")}`],
    ["in UTF-16 LE", Buffer.from(`\uFEFF${text}`, "utf16le")],
    ["in UTF-16 BE with no mark", Buffer.from(text, "utf16le").swap16()],
    ["with a Windows-1252 byte in a comment", Buffer.concat([Buffer.from("# caf\xe9\n", "latin1"), Buffer.from(text)])],
    ["with the height quoted", text.replace(/\d{19}/, '"$&"')],
  ])("reads the same %s", (_, content) => {
    const home = tempDir();
    writeFileSync(join(home, "pawl.toml"), content);
    expect(loadConfig(home).validators).toMatchObject([
      { name: "größe", stop_height: 2n ** 63n - 1n, key: { file: join(home, "keys/main.json") } },
    ]);
  });

  it.each([
    [Buffer.from(text, "latin1"), "on line 6 If it is the right file, save it as UTF-8"],
    [Buffer.alloc(5 << 20, "#"), "larger than 4 MiB"],
  ])("names an unreadable one: %#", (content, cause) => {
    const home = tempDir();
    writeFileSync(join(home, "pawl.toml"), content);
    expect(() => loadConfig(home)).toThrow(
      expect.toSatisfy(({ message, hint }) => `${message} ${hint}`.includes(cause)),
    );
  });
});

describe("docs/configuration.md", () => {
  const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");

  /** Each key, with its default as the page writes it. */
  function keysOf(schema, path = [], fallback?) {
    if (schema instanceof z.ZodDefault)
      return keysOf(schema.removeDefault(), path, JSON.stringify(schema._def.defaultValue()));
    if (schema instanceof z.ZodOptional) return keysOf(schema.unwrap(), path);
    if (schema instanceof z.ZodEffects && schema.innerType() instanceof z.ZodObject)
      return keysOf(schema.innerType(), path);
    if (schema instanceof z.ZodRecord) return keysOf(schema.valueSchema, [...path, "NAME"]);
    if (schema instanceof z.ZodArray && schema.element instanceof z.ZodObject) return keysOf(schema.element, path);
    if (schema instanceof z.ZodObject)
      return Object.entries(schema.shape).flatMap(([name, child]) => keysOf(child, [...path, name]));
    return [[path.join("."), fallback]];
  }

  it("lists exactly the schema's keys and defaults", () => {
    const documented = page.split(/^## /m).flatMap((section) => {
      const table = /^`\[+([\w.]+)\]+`/.exec(section)?.[1];
      return [...section.matchAll(/^\| `(\w+)` \| (?:`([^`]+)` \|)?/gm)].map(([, key, fallback]) => [
        `${table}.${key}`,
        fallback,
      ]);
    });
    expect(documented.sort()).toEqual(keysOf(configSchema("/")).sort());
  });

  it("has an example that loads", () => {
    expect(parseConfig(/```toml\n([^`]+)```/.exec(page)[1], "/").validators).toHaveLength(2);
  });
});
