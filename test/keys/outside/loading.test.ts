import { expect, it } from "vitest";
import { confineAws } from "../../support/key-services.js";
import { CHAIN, precommit } from "../../support/messages.js";
import { makeHome, pawl } from "../../support/pawl.js";
import { freePort } from "../../support/process.js";

const asModule = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;

/** An environment in which every module whose URL matches is missing. */
function without(pattern: RegExp) {
  const hook = `export async function resolve(name, context, next) {
    const found = await next(name, context);
    if (${pattern}.test(found.url)) throw Object.assign(new Error(name), { code: "ERR_MODULE_NOT_FOUND" });
    return found;
  }`;
  const register = `import { register } from "node:module"; register("${asModule(hook)}");`;
  // Node.js 26 deprecates register(), and 20 has nothing else.
  return { ...process.env, NODE_OPTIONS: `--no-deprecation --import=${asModule(register)}` };
}

it("signs with a file key, and loads no code of another custody", async () => {
  const home = await makeHome();
  const signer = await home.start({ env: without(/@aws-sdk|@smithy|dist\/keys\/(outside|vault|aws|token)\//) });
  expect((await home.client().signVote(CHAIN, precommit(1))).signature).toHaveLength(64);
  expect(await signer.stop()).toBe(0);
});

it("says what a key in AWS KMS needs where the optional package is missing", async () => {
  confineAws(`http://127.0.0.1:${await freePort()}`);
  const home = await makeHome();
  home.edit(({ key }) => Object.assign(key, { main: { aws_kms: "alias/main", region: "eu-west-1" } }));
  expect(await pawl(["keys", "show", "main", "--home", home.dir], { env: without(/@aws-sdk/) })).toMatchObject({
    code: 78,
    stderr: expect.stringContaining("needs the package @aws-sdk/client-kms"),
  });
});
