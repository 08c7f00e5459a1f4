// What "npm run package" builds, installed and run. Run it as root, with "npm run test:install".
// PAWL_PACKAGES names a folder of packages to test instead of building them.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { block, fill } from "../support/manual.js";
import { createNetwork, Flag } from "../support/node.js";
import { freePort, run, until } from "../support/process.js";
import { emptyToken, SOFTHSM_MODULE } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { fromNpmToDeb, runAsService } from "./pages.js";
import { checkReferences } from "./references.js";
import { throwawayMachine, throwawayRoot } from "./sandbox.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const CHAIN = "packaged-1";
const HOME = "/var/lib/pawl";

let work: string;
const at = (...path: string[]) => join(work, ...path);
const read = (...path: string[]) => readFileSync(join(...path), "utf8");
const shell = (script: string, cwd = work) => execFileSync("bash", ["-ec", script], { cwd, encoding: "utf8" });
const filesIn = (dir: string) =>
  shell("find . -name node_modules -prune -o -type f -printf '%P\\n'", dir).trim().split("\n");
const FOLDERS = { npm: "npm/package", deb: "deb/usr/lib/pawl", image: "image/rootfs/usr/lib/pawl" };

/** A real node whose only validator is the key that `pawl` shows. */
async function nodeFor(pawl, laddr: string) {
  const { address, pub_key } = JSON.parse(await pawl("keys", "show", "--json"));
  const validators = [{ pubKey: pub_key, address, laddr }];
  return (await createNetwork({ version: "0.38", chainId: CHAIN, validators }))[0];
}

/** Starts the signer and the node, sees new blocks signed, and stops both. */
async function makeBlocks(signer, node, whileRunning = async () => {}) {
  await until("the signer to start", () => signer.stderr.includes('"msg":"ready"') || signer.ended);
  expect(signer.ended, signer.stderr).toBe(false);
  node.start();
  expect(await node.signedAt(await node.waitForBlocks(3))).toBe(Flag.commit);
  await whileRunning();
  await node.stop();
  signer.child.kill("SIGTERM");
  expect(await signer.exited).toBe(0);
}

describeWith(
  ["root", "dpkg-shlibdeps", "cc", "python3", "go", "softhsm2-util", "skopeo", "umoci"],
  "the packages",
  () => {
    beforeAll(async () => {
      work = mkdtempSync(join(tmpdir(), "pawl-packages-"));
      if (process.env.PAWL_PACKAGES) cpSync(process.env.PAWL_PACKAGES, at("out"), { recursive: true });
      else shell(fill(block("docs/install.md", "build"), { DIR: `${at("out")} --fast` }), ROOT);
      shell(`
      mkdir npm && tar -xzf out/*.tgz -C npm
      dpkg-deb --raw-extract out/*.deb deb
      mkdir layout && tar -xf out/*.oci.tar -C layout
      umoci unpack --image layout:localhost/pawl:${version} image`);
      await buildNodes(["0.38"]);
    }, BUILD_TIMEOUT_MS);
    afterAll(() => rmSync(work, { recursive: true, force: true }));

    it("the .deb makes blocks with a SoftHSM key, and a reinstall or a purge leaves the home whole", async () => {
      const machine = await throwawayMachine({ packages: at("out") });
      const { sh } = machine;
      // No systemd runs here, so a script notes what it would have been asked.
      await sh(`
      mkdir -p /run/systemd/system
      printf '#!/bin/sh\\necho "$*" >>/run/asked; [ "$1" != is-active ]\\n' >/usr/local/bin/systemctl
      chmod +x /usr/local/bin/systemctl`);
      const asked = async () => (await sh("grep -v '^is-active' /run/asked; rm /run/asked")).trim().split("\n");
      const install = () => sh("dpkg --install --no-triggers /run/packages/*.deb");

      await install();
      expect(await asked()).toEqual(["daemon-reload"]);
      expect(await sh(`type -ap node || true; stat -c '%U:%G %a' ${HOME}; ls -A ${HOME}`)).toBe("pawl:pawl 700\n");
      expect(await sh("find /etc/systemd -name 'pawl*'; id -gn pawl-bridge")).toBe("pawl-bridge\n");

      // As "sudo -u pawl" leaves it: there is no PAWL_HOME.
      const env = ["PATH=/usr/bin:/bin", `HOME=${HOME}`, `SOFTHSM2_CONF=${HOME}/softhsm2.conf`];
      const asPawl = { user: "pawl:pawl", env };
      const pawl = (...args: string[]) => machine.ok(["pawl", ...args], asPawl);
      const laddr = `tcp://127.0.0.1:${await freePort()}`;
      await machine.ok(["/usr/lib/pawl/hsm/softhsm-setup.sh", HOME, CHAIN, laddr], asPawl);
      const node = await nodeFor(pawl, laddr);
      const execStart = /^ExecStart=(.*)/m.exec(await sh("cat /usr/lib/systemd/system/pawl.service"))[1].split(" ");
      expect(execStart).toEqual(["/usr/bin/pawl", "start"]);
      await makeBlocks(machine.launch(execStart, asPawl), node);

      const home = () => sh(`id pawl; tar --sort=name -c ${HOME} | sha256sum`);
      const before = await home();
      await install();
      expect(await asked()).toEqual(["daemon-reload"]);
      expect(await home()).toBe(before);
      await sh("dpkg --remove --no-triggers pawl && dpkg --purge --no-triggers pawl; test ! -e /usr/lib/pawl");
      expect(await asked()).toEqual(expect.arrayContaining(["stop pawl.service", "--no-reload disable pawl.service"]));
      expect(await home()).toBe(before);

      await install();
      await makeBlocks(machine.launch(execStart, asPawl), node);
      await pawl("audit", "verify");
    });

    it("the manual runs the .deb as a service, behind a bridge", () => runAsService(at("out")));

    it("the manual runs the npm package as a service, and moves to the .deb", () => fromNpmToDeb(at("out")));

    it("the image makes blocks with a SoftHSM key, as its own user on a read-only root", async () => {
      const { config } = JSON.parse(shell("skopeo inspect --config --raw docker-archive:$(ls out/*.oci.tar)"));
      expect(Object.keys(config.Volumes)).toEqual([HOME]);
      expect(config.User).toBe("65532:65532");
      expect(statSync(at("image/rootfs", HOME))).toMatchObject({ uid: 65532, gid: 65532, mode: 0o40700 });

      // The module, and those of its libraries that the image lacks, as an operator would add them.
      const token = emptyToken();
      const image = await throwawayRoot(
        `cp -al "$IMAGE/." "$ROOT"
      mkdir "$ROOT/proc" "$ROOT/dev" "$ROOT/token"
      cp -L "$MODULE" "$ROOT/usr/lib/module.so"
      for library in $(ldd "$MODULE" | grep -o '/[^ ]*'); do [ -L "$ROOT$library" -o -e "$ROOT$library" ] || cp -L $library "$ROOT$library"; done
      cp -a "$ROOT${HOME}" "$DIR/volume"
      mount --bind -o ro "$ROOT" "$ROOT"
      mount --bind "$DIR/volume" "$ROOT${HOME}"
      echo "directories.tokendir = /token/tokens" >"$TOKEN/softhsm2.conf"
      chown -R ${config.User} "$TOKEN"
      mount --bind "$TOKEN" "$ROOT/token"`,
        { IMAGE: at("image/rootfs"), MODULE: SOFTHSM_MODULE, TOKEN: token.home },
      );
      const asUser = { user: config.User, env: [...config.Env, "SOFTHSM2_CONF=/token/softhsm2.conf"] };
      const pawl = (...args: string[]) => image.ok([...config.Entrypoint, ...args], asUser);
      const health = async () => (await image.run(config.Healthcheck.Test.slice(1), asUser)).code;
      const laddr = `tcp://127.0.0.1:${await freePort()}`;
      const onToken = ["--module", "/usr/lib/module.so", "--token", "validators", "--pin-file", "/token/pin"];
      await pawl("init", "--chain", CHAIN, "--node", laddr, ...onToken);

      const signer = image.launch([...config.Entrypoint, ...config.Cmd], asUser);
      await makeBlocks(signer, await nodeFor(pawl, laddr), async () => {
        expect(await health()).toBe(0);
        expect(read(`/proc/${signer.child.pid}/status`)).toMatch(/^Uid:\s+65532\s/m);
        expect(read(`/proc/${signer.child.pid}/limits`)).toMatch(/^Max core file size +0 /m);
      });
      expect(await health()).toBe(1);

      // An encrypted key needs Argon2, which nothing above has loaded.
      await pawl("init", "--chain", CHAIN, "--home", `${HOME}/other`, "--passphrase-file", "/token/pin");
      await pawl("state", "show", "--home", `${HOME}/other`);
      expect(await pawl("manual", "/usr/lib/pawl/docs/recovery.md")).toBe(read(ROOT, "docs/recovery.md"));
    });

    it.each(Object.entries(FOLDERS))("the %s package has every page that a link or a message names", (_, folder) => {
      const { checked, broken } = checkReferences(at(folder), filesIn(at(folder)));
      expect(broken).toEqual([]);
      expect(checked).toEqual(
        expect.arrayContaining(["README.md: docs/install.md", "dist/store/errors.js: docs/recovery.md"]),
      );
    });

    it("the checksums hold, and each component that is shipped is listed with its licence", () => {
      expect(shell("sha256sum --check SHA256SUMS", at("out")).match(/: OK$/gm)).toHaveLength(
        readdirSync(at("out")).length - 1,
      );
      expect(read(at(FOLDERS.image), "COMPONENTS.txt")).toBe(read(at("out/COMPONENTS.txt")));
      const { dependencies, optionalDependencies } = JSON.parse(read(ROOT, "package.json"));
      for (const root of ["deb", "image/rootfs"]) {
        const rows = read(at(root, "usr/share/doc/pawl/COMPONENTS.txt")).trim().split("\n").slice(1);
        const cells = rows.map((row) => row.split(/ {2,}/));
        const expected = ["node", ...Object.keys({ ...dependencies, ...optionalDependencies })];
        expect(cells.map(([name]) => name)).toEqual(expect.arrayContaining(expected));
        expect(cells.map(([name]) => name)).not.toContain("vitest");
        expect(cells.filter(([, , , file]) => !existsSync(at(root, file)))).toEqual([]);
      }
    });

    it("no package names the registry or the folders that it was built from", async () => {
      const { hostname } = new URL(shell("npm config get registry", ROOT));
      const words = [hostname, ROOT, join(tmpdir(), "pawl-package-")].flatMap((word) => ["-e", word]);
      const found = await run("grep", ["-rlF", ...words, "npm", "deb", "image/rootfs"], { cwd: work });
      expect(found).toEqual({ code: 1, stdout: "", stderr: "" });
    });

    it("the .deb has a man page and completions", () => {
      expect(shell("zcat deb/usr/share/man/man1/pawl.1.gz")).toContain('.SS "pawl state import');
      const completions = "source deb/usr/share/bash-completion/completions/pawl; complete -p pawl";
      expect(shell(completions)).toContain("-F _pawl pawl");
    });
  },
);
