import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { it, onTestFinished } from "vitest";
import { CHAIN } from "./messages.js";
import { Home, startService } from "./pawl.js";
import { freePort, run, tempDir } from "./process.js";
import { COMMIT, hasRelease, releaseFile } from "./release-build.mjs";
import { describeWith } from "./tools.js";

export { releaseFile };

/** Like `describeWith`. A shallow clone or a source archive lacks the release, so there it is skipped even in CI. */
export function describeWithRelease(tools: Parameters<typeof describeWith>[0], name: string, suite: () => void) {
  if (hasRelease()) return describeWith(tools, name, suite);
  const reason = `"${name}" needs commit ${COMMIT.slice(0, 7)} in git history: git fetch --unshallow`;
  return it(reason, (context) => {
    process.stderr.write(`Skipped: ${reason}\n`);
    context.skip();
  });
}

/** A home on which the release runs every verb and the daemon. `new Home(released.dir)` is that home upgraded. */
export class ReleasedHome extends Home {
  override run(...args: string[]) {
    return run(process.execPath, [releaseFile(), ...args, "--home", this.dir]);
  }

  override start(options = {}) {
    return startService(["start", "--home", this.dir], { main: releaseFile(), ...options });
  }
}

/** The release's "pawl init", with a plaintext key and gRPC. */
export async function makeReleasedHome(...args: string[]) {
  const home = new ReleasedHome(join(tempDir(), "home"));
  await home.ok("init", "--chain", CHAIN, "--plaintext", "--grpc", `127.0.0.1:${await freePort()}`, ...args);
  return home;
}

/** The release's library client, closed when the test ends. */
export async function releasedClient(home: Home) {
  const { PawlClient } = await import(/* @vite-ignore */ pathToFileURL(releaseFile("index.js")).href);
  const pems = Object.fromEntries(Object.entries(home.tls()).map(([name, path]) => [name, readFileSync(path)]));
  const client = new PawlClient({ address: home.config.grpc.listen, timeoutMs: 30_000, ...pems });
  onTestFinished(() => client.close());
  return client;
}
