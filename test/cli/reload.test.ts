import { appendFileSync } from "node:fs";
import { expect, it } from "vitest";
import { VERSION } from "../../src/common/version.js";
import { Home, makeHome } from "../support/pawl.js";
import { describeWithRelease, makeReleasedHome, ReleasedHome } from "../support/release.js";

it("reload fails with the signer's reason, or for want of a signer", async () => {
  const home = await makeHome();
  const signer = await home.start();
  expect((await home.json("status")).version).toBe(VERSION);
  appendFileSync(home.path("pawl.toml"), "stop_hieght = 5\n");
  const stderr = expect.stringMatching(/refused the reload: .*line \d+: .*did you mean stop_height/);
  expect(await home.run("reload")).toMatchObject({ code: 78, stdout: "", stderr });
  await signer.stop("SIGKILL");
  expect(await home.run("reload")).toMatchObject({ code: 1, stderr: expect.stringContaining("no signer is running") });
});

describeWithRelease([], "across an upgrade", () => {
  it("the release's signer is sent SIGHUP with no claim of success, and its status reads today's signer", async () => {
    const released = await makeReleasedHome();
    const [home, old] = [new Home(released.dir), await released.start()];
    expect(await home.run("reload")).toMatchObject({ code: 1, stderr: expect.stringContaining("was sent SIGHUP") });
    await old.logged("reloaded");
    await old.stop();

    const signer = await home.start();
    expect(await new ReleasedHome(home.dir).json("status")).toMatchObject({ running: true, pid: signer.child.pid });
  });
});
