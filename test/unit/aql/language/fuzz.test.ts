import { expect, test } from "vitest";
import { runTrial } from "../../../fuzz/trial.ts";

test("random and damaged queries meet nothing but numbered errors", () => {
  const outcomes = Array.from({ length: 2000 }, (_, seed) => runTrial(seed));
  // A fuzzer that rarely gets past the parser would prove little.
  expect(outcomes.filter((outcome) => outcome === "compiled").length).toBeGreaterThan(outcomes.length / 3);
});
