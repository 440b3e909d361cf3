import { expect, test } from "vitest";
import { PreparedFragment } from "../../../aql/run/dispatch.ts";
import { LONGEST_KEPT_PLAN } from "../../../cluster/fragment-requests.ts";
import { CompiledPlans } from "../../../dbserver/read/plans.ts";

function fragmentWith(attribute: string): PreparedFragment {
  const outputs = [{ variable: 0, attributes: [attribute] }];
  return new PreparedFragment({ body: { scope: 0, operators: [] }, inputs: [], outputs, width: 1 });
}

test("a plan that was sent once is found by its id", () => {
  const [plans, { id, encoded }] = [new CompiledPlans(), fragmentWith("name")];
  expect(plans.find(id)).toBeUndefined();
  const compiled = plans.findOrAdd(id, encoded);
  expect(plans.find(fragmentWith("name").id)).toBe(compiled);
  expect(plans.find(fragmentWith("other").id)).toBeUndefined();
});

test("a very long plan is not kept", () => {
  const [plans, { id, encoded }] = [new CompiledPlans(), fragmentWith("x".repeat(LONGEST_KEPT_PLAN))];
  expect(plans.findOrAdd(id, encoded).fragment.width).toBe(1);
  expect(plans.find(id)).toBeUndefined();
});
