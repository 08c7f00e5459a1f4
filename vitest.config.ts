import { configDefaults, defineConfig } from "vitest/config";

/** These build and install the packages, which takes minutes, so they are "npm run test:install". */
const INSTALL_TESTS = ["install", "packages", "containers"].map((name) => `test/package/${name}.test.ts`);

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "install" ? INSTALL_TESTS : ["test/**/*.test.ts"],
    exclude: mode === "install" ? configDefaults.exclude : [...configDefaults.exclude, ...INSTALL_TESTS],
    // Tests start real processes and wait on conditions; these only bound a hang.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxWorkers: 2,
  },
}));
