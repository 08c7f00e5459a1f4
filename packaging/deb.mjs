import { readFileSync } from "node:fs";
import { join } from "node:path";
import { APP, ARCHITECTURE, CHECKOUT, filesIn, MANIFEST, run, write } from "./tools.mjs";

/** Adds the units and Debian's own files to `root`, and packs it. */
export function buildDeb({ root, work, out, time, fast }) {
  for (const unit of ["pawl.service", "pawl-bridge.service"]) {
    // By its full path, so that an older Pawl from npm in /usr/local/bin cannot take its place.
    const text = readFileSync(join(root, APP, "systemd", unit), "utf8").replaceAll(
      "/usr/bin/env pawl",
      "/usr/bin/pawl",
    );
    write(join(root, "usr/lib/systemd/system", unit), text);
  }
  const files = filesIn(root);
  const control = {
    Package: "pawl",
    Version: MANIFEST.version.replace("-", "~"),
    Architecture: ARCHITECTURE,
    Maintainer: process.env.DEB_MAINTAINER ?? "The Pawl project",
    "Installed-Size": Math.ceil(parseInt(run("du", ["-sb", root]), 10) / 1024),
    Depends: `${librariesNeeded(root, files, work)}, passwd`,
    Suggests: "softhsm2",
    Section: "net",
    Priority: "optional",
    Description: `remote signer for validators\n ${MANIFEST.description}.\n It carries its own Node.js.`,
  };
  const lines = Object.entries(control).map(([field, value]) => `${field}: ${value}\n`);
  write(join(root, "DEBIAN/control"), lines.join(""));
  write(join(root, "DEBIAN/md5sums"), run("xargs", ["-0", "md5sum"], { cwd: root, input: files.join("\0") }));
  for (const script of ["postinst", "prerm", "postrm"])
    write(join(root, "DEBIAN", script), readFileSync(join(CHECKOUT, "packaging/debian", `${script}.sh`)), 0o755);

  const file = join(out, `pawl_${control.Version}_${ARCHITECTURE}.deb`);
  const env = { ...process.env, SOURCE_DATE_EPOCH: String(Math.floor(time / 1000)) };
  run("dpkg-deb", ["--root-owner-group", "-Zzstd", fast ? "-z1" : "-z9", "--build", root, file], { env });
  return file;
}

/** Asks the binaries themselves, since one of them was compiled against this machine's libraries. */
function librariesNeeded(root, files, work) {
  const binaries = files.filter((file) => file.endsWith(".node") || `/${file}` === `${APP}/node`);
  // dpkg-shlibdeps runs only beside this file.
  write(join(work, "debian/control"), "");
  const answer = run("dpkg-shlibdeps", ["-O", ...binaries.map((file) => join(root, file))], { cwd: work });
  return answer.trim().replace("shlibs:Depends=", "");
}
