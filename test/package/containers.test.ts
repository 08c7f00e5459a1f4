// The Compose file and the Kubernetes manifests, against their schemas and against what keeps a second signer out.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { run } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const path = (file: string) => fileURLToPath(new URL(`../../packaging/${file}`, import.meta.url));
const documents = (file: string) => parseAllDocuments(readFileSync(path(file), "utf8")).map((one) => one.toJS());
const MANIFESTS = ["home", "init", "signer"].map((name) => `kubernetes/${name}.yaml`);
const [claim, init, { spec: set }] = MANIFESTS.flatMap(documents);
const [compose] = documents("compose.yaml");

it("every pod asks for the one volume, which only one pod can have", () => {
  expect(claim.spec.accessModes).toEqual(["ReadWriteOncePod"]);
  expect(set.replicas).toBe(1);
  expect(set.volumeClaimTemplates).toBeUndefined();
  for (const pod of [init.spec, set.template.spec]) {
    expect(pod.volumes).toContainEqual({ name: "home", persistentVolumeClaim: { claimName: claim.metadata.name } });
    expect(pod.containers[0].volumeMounts).toContainEqual({ name: "home", mountPath: "/var/lib/pawl" });
  }
});

it("they name the image of this version", () => {
  const { version } = JSON.parse(readFileSync(path("../package.json"), "utf8"));
  for (const { image } of [compose.services.pawl, ...init.spec.containers, ...set.template.spec.containers])
    expect(image).toBe(`localhost/pawl:${version}`);
});

describeWith(["docker-compose"], "the Compose file", () => {
  it("is valid", async () => {
    const { code, stderr } = await run("docker-compose", ["--file", path("compose.yaml"), "config", "--quiet"]);
    expect(code, stderr).toBe(0);
  });
});

describeWith(["kubernetes-validate"], "the Kubernetes manifests", () => {
  it("are valid", async () => {
    const { code, stdout, stderr } = await run("kubernetes-validate", ["--strict", ...MANIFESTS.map(path)]);
    expect(code, stdout + stderr).toBe(0);
    expect(stdout.match(/ passed for resource /g), stdout).toHaveLength(4);
  });
});
