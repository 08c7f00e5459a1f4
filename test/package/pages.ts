// docs/install.md and docs/production.md, followed as root on a throwaway machine. packages.test.ts runs these.
import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect } from "vitest";
import { block, fill, MY_CHAIN, phrase, ROOT, snippet } from "../support/manual.js";
import { A, B, prevote } from "../support/messages.js";
import { createNetwork } from "../support/node.js";
import { Home, outcomeOf } from "../support/pawl.js";
import { freePort, launch, until } from "../support/process.js";
import { PIN, SOFTHSM_MODULE } from "../support/softhsm.js";
import { throwawayMachine } from "./sandbox.js";
import { standInSystemd } from "./systemctl.js";

const INSTALL = "docs/install.md";
const PRODUCTION = "docs/production.md";
const HOME = "/var/lib/pawl";
/** Above the blocks that the node makes. */
const HIGH = 100_000;
const PASSPHRASE = "a passphrase";

/** A machine for tests need not have these two. */
const STAND_INS = {
  sudo: `[ "$1" = -u ] || exec "$@"; user=$2; shift 2; exec runuser -u "$user" -- "$@"`,
  udevadm: `echo "$*" >>/run/udevadm`,
};

async function administratorOf(folders) {
  const machine = await throwawayMachine(folders);
  const systemd = await standInSystemd(machine);
  for (const [name, script] of Object.entries(STAND_INS))
    writeFileSync(machine.path(`/usr/local/bin/${name}`), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  // With no sources, apt cannot download anything. The index of man pages would only take time.
  await machine.sh(`rm -rf /etc/apt/sources.list* /var/lib/apt/lists/* /var/lib/man-db/auto-update /root/.pawl
    mkdir -p /etc/udev/rules.d`);
  const sh = (script: string, cwd = "/root") => machine.sh(`export HOME=/root; cd ${cwd}\n${script}`);
  const follow = (page: string, name: string, values = {}, cwd?: string) => sh(fill(block(page, name), values), cwd);
  const type = (page: string, code: string, values = {}, cwd?: string) => sh(fill(phrase(page, code), values), cwd);
  const home = new Home(machine.path(HOME));

  return {
    ...machine,
    sh,
    follow,
    type,
    home,
    systemd,
    grpc: `127.0.0.1:${await freePort()}`,
    installDeb: (values = {}) => follow(INSTALL, "deb", values, "/run/packages"),
    isEnabled: (name: string) =>
      sh(`find /etc/systemd/system/multi-user.target.wants -name ${name}.service`).then(Boolean),
    ask: (height: number, value = A) => outcomeOf(home.client().signVote(MY_CHAIN, prevote(height, value))),
    /** The steps under "The signer", at a terminal, once the home is filled. */
    async startSigner() {
      await follow(PRODUCTION, "give the home");
      const inTerminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
      const command = machine.inside(["bash", "-ec", block(PRODUCTION, "start")]);
      const terminal = launch("python3", ["-c", inTerminal, "nsenter", ...command]);
      await until("the question", () => terminal.ended || terminal.stdout.includes("Passphrase:"));
      terminal.child.stdin.write(`${PASSPHRASE}\n`);
      expect(await terminal.exited, terminal.stdout).toBe(0);
      expect(await sh("stat -c '%U %a' /etc/credstore/pawl.passphrase")).toBe("root 600\n");
      expect(await sh(`stat -c %U /proc/${systemd.service("pawl").child.pid}`)).toBe("pawl\n");
    },
  };
}

export async function runAsService(packages: string) {
  const admin = await administratorOf({ packages });
  const { sh, follow, type, path, home, systemd, grpc, ask } = admin;
  const sums = await type(INSTALL, "sha256sum --check --ignore-missing SHA256SUMS", {}, "/run/packages");
  expect(sums).toContain(".deb: OK");
  await admin.installDeb();
  expect([systemd.isActive("pawl"), await admin.isEnabled("pawl")]).toEqual([false, false]);
  expect(await type(INSTALL, "pawl manual")).toContain("production");
  expect(await type(INSTALL, "pawl manual recovery")).toContain("## A move to another machine");

  // The key is in a home already. Its move is in docs/recovery.md.
  await sh(`echo ${PASSPHRASE} | pawl init --chain ${MY_CHAIN} --grpc ${grpc}; pawl handover --to pawl >handover.json`);
  await type(PRODUCTION, "cp -a OLD_HOME/. /var/lib/pawl/", { OLD_HOME: "~/.pawl" });
  await sh(`pawl state import handover.json --take-back --home ${HOME}`);
  await admin.startSigner();
  expect(await admin.isEnabled("pawl")).toBe(true);

  const config = readFileSync(home.path("pawl.toml"));
  appendFileSync(home.path("pawl.toml"), "no_such_setting = 1\n");
  await expect(type(PRODUCTION, "systemctl reload pawl")).rejects.toThrow("no_such_setting");
  await until("the reason in the log", () => systemd.service("pawl").stderr.includes("no_such_setting"));
  expect(systemd.isActive("pawl")).toBe(true);
  writeFileSync(home.path("pawl.toml"), config);

  await runBridge(admin);

  // A key with a secret of its own, a key on a token, and the first key's passphrase encrypted.
  const setting = phrase(PRODUCTION, `Environment=SOFTHSM2_CONF=${HOME}/softhsm2.conf`);
  home.edit(({ key, validator }) => {
    key.osmosis = { file: "keys/osmosis.json" };
    key.hub = { module: SOFTHSM_MODULE, token: "validators", label: "hub", timeout_ms: 30_000 };
    for (const name of ["osmosis", "hub"]) validator.push({ chain_id: name, key: name, clients: ["client"] });
  });
  await sh(
    `umask 077
    echo another >pawl.passphrase-osmosis
    echo ${PIN} >${phrase(PRODUCTION, "/etc/credstore/pawl.pin")}
    export ${setting.replace("Environment=", "")}
    sudo -u pawl sh -c 'mkdir ~/tokens; echo directories.tokendir = ~/tokens >$SOFTHSM2_CONF'
    sudo -u pawl softhsm2-util --init-token --free --label validators --pin ${PIN} --so-pin officer
    sudo -u pawl pawl keys generate osmosis <pawl.passphrase-osmosis
    sudo -u pawl pawl keys generate hub <pawl.pin
    for name in osmosis hub; do sudo -u pawl pawl state init --validator $name; done`,
    "/etc/credstore",
  );
  systemd.edit("pawl", `[Service]\n${setting}\n`);
  systemd.edit("pawl", snippet(PRODUCTION, "ini", "passphrase-osmosis"));
  await follow(PRODUCTION, "encrypt");
  expect(existsSync(path("/etc/credstore/pawl.passphrase"))).toBe(false);
  systemd.edit("pawl", snippet(PRODUCTION, "ini", "LoadCredentialEncrypted"));
  systemd.edit("pawl", snippet(PRODUCTION, "ini", "IPAddressDeny"));
  await type(PRODUCTION, "systemctl restart pawl");
  for (const chain of [MY_CHAIN, "osmosis", "hub"]) await home.client().signVote(chain, prevote(HIGH));

  // The real systemd-analyze reads the drop-ins.
  await follow("docs/hsm.md", "drop-in", {}, "/usr/lib/pawl");
  await follow(PRODUCTION, "USB", { VENDOR: "1050", PRODUCT: "0030" });
  expect(readFileSync(path("/etc/udev/rules.d/70-pawl.rules"), "utf8")).toMatch(/"1050".*"0030".*GROUP="pawl"/);
  expect(await sh("cat /run/udevadm")).toBe("control --reload\ntrigger\n");
  const unit = await sh("SYSTEMD_LOG_LEVEL=debug systemd-analyze verify --man=no pawl.service 2>&1");
  for (const line of ["PrivateDevices: no", "Wants: yubihsm-connector.service"]) expect(unit).toContain(line);
  expect(unit).not.toMatch(/pawl\.service\.d\/\S+\.conf:\d+:/);

  const before = systemd.service("pawl");
  expect(await admin.installDeb({ install: "install --reinstall --yes" })).toContain("Now run: systemctl restart pawl");
  expect(before.ended).toBe(false);
  await follow("docs/upgrading.md", "restart");
  expect(await before.exited).toBe(0);
  expect(await ask(HIGH, B)).toBe("conflict");

  await type(INSTALL, "apt-get remove pawl", { remove: "--yes remove" });
  for (const name of ["pawl", "pawl-bridge"])
    expect([systemd.isActive(name), await admin.isEnabled(name)]).toEqual([false, false]);
  await type(INSTALL, "apt-get purge pawl", { purge: "--yes purge" });
  await sh(`id pawl; id pawl-bridge; ls ${HOME}/state.db /etc/pawl-passphrase.cred /etc/pawl-bridge/bridge.env`);
}

/** "The bridge", with a real node that runs as another user. */
async function runBridge({ sh, follow, type, path, systemd, grpc }) {
  const issue = (options: string) => sh(`sudo -u pawl pawl cert issue node-1 ${options} --out node-1`, HOME);
  await issue(`--validator ${MY_CHAIN}`);
  await type(PRODUCTION, "systemctl reload pawl");
  const files = fill(block(PRODUCTION, "bridge files"), { DIR: `${HOME}/node-1` });
  await sh(files);
  await sh(`sed -i 's/127.0.0.1:26659/${grpc}/' /etc/pawl-bridge/bridge.env; useradd --system cosmos`);
  await follow(PRODUCTION, "socket folder");
  await type(PRODUCTION, "systemctl enable --now pawl-bridge");

  const { address, pub_key: pubKey } = JSON.parse(await sh("sudo -u pawl pawl keys show --json"));
  const [, laddr] = phrase(PRODUCTION, 'priv_validator_laddr = "unix:///run/pawl-node/node.sock"').split('"');
  const validators = [{ pubKey, address, laddr }];
  const [node] = await createNetwork({ version: "0.38", chainId: MY_CHAIN, validators });
  cpSync(node.home, path("/srv/node"), { recursive: true });
  cpSync(node.binary, path("/srv/node/cometbft"));
  await sh("chown -R cosmos: /srv/node");
  const unit = "[Service]\nUser=cosmos\nExecStart=/srv/node/cometbft start --home /srv/node\n";
  writeFileSync(path("/etc/systemd/system/node.service"), unit);
  systemd.edit("node", snippet(PRODUCTION, "ini", "UMask"));
  /** The lone validator makes a block only if its signer works. */
  async function makesBlocks() {
    await sh("systemctl restart node");
    const height = await until("a block", () => node.height());
    await until("more blocks", async () => (await node.height()) > height + 1);
  }
  await makesBlocks();
  expect(await type(PRODUCTION, "sudo -u pawl pawl status")).toMatch(/node-1 connected/);

  // With the old certificate revoked, only a bridge that has read the new one gets through.
  const serial = JSON.parse(await sh("sudo -u pawl pawl cert list --json")).find(
    ({ name }) => name === "node-1",
  ).serial;
  await issue("--renew");
  await sh(/^install .*/m.exec(files)[0]);
  await type(PRODUCTION, "systemctl reload pawl-bridge");
  await until("the bridge to reload", () => systemd.service("pawl-bridge").stderr.includes('"msg":"reloaded'));
  await sh(`sed -i '/^\\[grpc\\]/a revoked = ["${serial}"]' ${HOME}/pawl.toml; systemctl reload pawl`);
  await makesBlocks();
  await sh("systemctl stop node");
}

export async function fromNpmToDeb(packages: string) {
  const node = dirname(dirname(process.execPath));
  const admin = await administratorOf({ packages, node, checkout: ROOT });
  const { sh, follow, systemd, grpc, ask } = admin;
  // What npm would leave, without compiling SQLite again. install.test.ts has npm do it.
  await sh(
    `ln -s /run/node/bin/node /run/node/bin/npm /usr/local/bin/
    mkdir -p lib/node_modules/pawl-signer
    ln -s ../lib/node_modules/pawl-signer/dist/cli/main.js bin/pawl
    cd lib/node_modules/pawl-signer
    tar -xzf /run/packages/*.tgz --strip-components=1 --no-same-owner
    chmod +x dist/cli/main.js
    ln -s /run/checkout/node_modules node_modules`,
    "/usr/local",
  );
  await follow(INSTALL, "users and units");
  await sh(`echo ${PASSPHRASE} | pawl init --chain ${MY_CHAIN} --grpc ${grpc} ${phrase(PRODUCTION, `--home ${HOME}`)}`);
  await admin.startSigner();
  expect(await ask(5)).toBe("signed");

  expect(await admin.installDeb()).toContain("From npm to the .deb");
  await follow(INSTALL, "npm to deb");
  expect(await sh(`type -p pawl; readlink /proc/${systemd.service("pawl").child.pid}/exe`)).toMatch(
    /^\/usr\/bin\/pawl\n.*\/usr\/lib\/pawl\/node\n$/,
  );
  expect(await admin.isEnabled("pawl")).toBe(true);
  expect([await ask(5, B), await ask(6)]).toEqual(["conflict", "signed"]);
}
