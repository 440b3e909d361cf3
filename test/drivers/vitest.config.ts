import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/drivers/*.test.ts"],
    reporters: "verbose",
    testTimeout: 180_000,
    // The first run downloads the drivers, and compiles Go's standard library.
    hookTimeout: 900_000,
  },
});
