// The OCI image, written directly: it is one layer and three JSON files, so the build needs no container engine.
import { cpSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { ARCHITECTURE, HOME, link, MANIFEST, run, sha256, write } from "./tools.mjs";

const USER = 65532;
const TAG = `localhost/pawl:${MANIFEST.version}`;
const SECOND_NS = 1e9;

const LIBRARY = /\/lib(64)?\/([\w-]+-linux-gnu\/)?[^/]+\.so[.\d]*$/;
/** Taken from the build machine's own packages. Pawl runs prlimit to forbid core files. */
const SYSTEM = [
  { name: "libc6", licence: "LGPL-2.1-or-later and others", files: LIBRARY },
  { name: "libgcc-s1", licence: "GPL-3.0-or-later WITH GCC-exception-3.1", files: LIBRARY },
  { name: "libstdc++6", licence: "GPL-3.0-or-later WITH GCC-exception-3.1", files: LIBRARY },
  { name: "libsmartcols1", licence: "LGPL-2.1-or-later", files: LIBRARY },
  { name: "util-linux", licence: "GPL-2.0-or-later", files: /\/bin\/prlimit$/ },
];

/** Adds what makes `root` a system that Node.js runs on. Gives rows for the list of components. */
export function addSystem(root) {
  for (const dir of ["lib", "lib64"]) link(join(root, dir), `usr/${dir}`);
  for (const dir of ["usr/lib64", "var/lib"]) mkdirSync(join(root, dir), { recursive: true });
  write(join(root, "etc/passwd"), `root:x:0:0::/:/sbin/nologin\npawl:x:${USER}:${USER}::${HOME}:/sbin/nologin\n`);
  write(join(root, "etc/group"), `root:x:0:\npawl:x:${USER}:\n`);
  write(join(root, "etc/nsswitch.conf"), "passwd: files\ngroup: files\nhosts: files dns\n");
  write(join(root, "etc/hosts"), "127.0.0.1 localhost\n::1 localhost\n");
  write(join(root, "etc/os-release"), readFileSync("/etc/os-release"));
  run("cp", ["-rL", "--parents", "/usr/share/common-licenses", root]);
  return SYSTEM.map(({ name, licence, files }) => {
    const query = (...args) => run("dpkg-query", [...args, `${name}:${ARCHITECTURE}`]);
    for (const file of query("--listfiles")
      .split("\n")
      .filter((path) => files.test(path)))
      cpSync(file, join(root, file.replace(/^(\/usr)?/, "/usr")), { verbatimSymlinks: true });
    const copyright = `/usr/share/doc/${name}/copyright`;
    write(join(root, copyright), readFileSync(copyright));
    // Where vulnerability scanners look in an image that has no dpkg.
    write(join(root, "var/lib/dpkg/status.d", name), query("--status"));
    return [`${name} (image only)`, query("--show", `--showformat=\${Version}`), licence, copyright];
  });
}

export function buildImage({ root, work, out, time, fast }) {
  const tar = (...args) => run("tar", ["--sort=name", "--numeric-owner", `--mtime=${time.toISOString()}`, ...args]);
  const layerFile = join(work, "layer.tar");
  tar("-cf", layerFile, "--owner=0", "--group=0", "-C", root, ".");
  // A new volume takes its owner and mode from this folder.
  mkdirSync(join(root, HOME), { mode: 0o700 });
  tar("-rf", layerFile, `--owner=${USER}`, `--group=${USER}`, "-C", root, `.${HOME}`);
  const layer = readFileSync(layerFile);

  const layout = join(work, "layout");
  const blobPath = ({ digest }) => `blobs/${digest.replace(":", "/")}`;
  const addBlob = (type, bytes) => {
    const blob = { mediaType: mediaType(type), digest: `sha256:${sha256(bytes)}`, size: Buffer.byteLength(bytes) };
    write(join(layout, blobPath(blob)), bytes);
    return blob;
  };
  const layers = [addBlob("layer.v1.tar+gzip", gzipSync(layer, { level: fast ? 0 : 6 }))];
  const config = addBlob("config.v1+json", JSON.stringify(configOf(layer, time)));
  const head = (type) => ({ schemaVersion: 2, mediaType: mediaType(type) });
  const manifest = addBlob("manifest.v1+json", JSON.stringify({ ...head("manifest.v1+json"), config, layers }));
  const annotations = { "org.opencontainers.image.ref.name": TAG, "io.containerd.image.name": TAG };
  const files = {
    "oci-layout": { imageLayoutVersion: "1.0.0" },
    "index.json": { ...head("index.v1+json"), manifests: [{ ...manifest, annotations }] },
    // For "docker load".
    "manifest.json": [{ Config: blobPath(config), RepoTags: [TAG], Layers: layers.map(blobPath) }],
  };
  for (const [name, content] of Object.entries(files)) write(join(layout, name), JSON.stringify(content));

  const file = join(out, `pawl_${MANIFEST.version}_${ARCHITECTURE}.oci.tar`);
  tar("-cf", file, "--owner=0", "--group=0", "-C", layout, "blobs", ...Object.keys(files));
  return file;
}

const mediaType = (type) => `application/vnd.oci.image.${type}`;

const configOf = (layer, time) => ({
  created: time.toISOString(),
  architecture: ARCHITECTURE,
  os: "linux",
  config: {
    User: `${USER}:${USER}`,
    Env: ["PATH=/usr/bin", `PAWL_HOME=${HOME}`],
    Entrypoint: ["/usr/bin/pawl"],
    Cmd: ["start"],
    WorkingDir: HOME,
    Volumes: { [HOME]: {} },
    Healthcheck: {
      Test: ["CMD", "/usr/bin/pawl", "status"],
      Interval: 30 * SECOND_NS,
      Timeout: 20 * SECOND_NS,
      StartPeriod: 60 * SECOND_NS,
      Retries: 3,
    },
    Labels: {
      "org.opencontainers.image.title": "Pawl",
      "org.opencontainers.image.description": MANIFEST.description,
      "org.opencontainers.image.version": MANIFEST.version,
    },
  },
  rootfs: { type: "layers", diff_ids: [`sha256:${sha256(layer)}`] },
  history: [{ created: time.toISOString(), created_by: "npm run package" }],
});
