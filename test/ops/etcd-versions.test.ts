import { expect, it } from "vitest";
import { checkVersions } from "../../src/ops/doctor/etcd.js";

it.each([
  ["warn", "stale data", ["3.3.27", "3.4.41", "3.5.3", "3.5.27", "3.6.0-rc.1", "3.6.8"]],
  ["warn", "can lose writes", ["3.5.0", "3.5.2"]],
  ["warn", "unknown", ["", "latest"]],
  ["ok", "not known to", ["3.4.42", "3.5.28", "3.5.100", "3.6.9", "3.7.0", "4.0.0"]],
])("the doctor says %s, with %j, of etcd %j", (level, text, versions) => {
  expect(checkVersions(versions)).toMatchObject(
    versions.map(() => ({ level, message: expect.stringContaining(text) })),
  );
});
