/**
 * Lets results go from the shards to the client as text.
 *
 * In `FOR u IN users FILTER u.age > 30 RETURN u`, the filter reads one attribute, and nothing else looks at a document.
 * So the shard picks `age` out of the stored text, and sends that text on. A result that a shard has calculated is
 * written once, there. Either way the coordinator neither parses nor writes it.
 */
import type { Variable } from "../query.ts";
import { type Body, type Operator, type OperatorOf, operatorsIn, variablesSetBy } from "./operators.ts";
import type { Planning } from "./planning.ts";

/** `undefined` unless the result comes from a fragment, with nothing but limits after that. */
export function passingResultsOn(planning: Planning, body: Body): Body | undefined {
  const { operators, result } = body;
  const remote = operators.findLast(({ kind }) => kind !== "limit" && kind !== "countRows");
  if (remote?.kind !== "remote" || result === undefined) return undefined;
  const isFromThere = [...operatorsIn(remote.body)].flatMap(variablesSetBy).includes(result);
  if (!isFromThere || remote.order.some(({ variable }) => variable === result)) return undefined;

  const scan = scanGiving(remote.body, result);
  if (scan === undefined) return replacing(body, remote, { ...remote, passed: { variable: result } });
  const text = planning.newVariable();
  const passed = { variable: text, storedIn: scan.collection.name };
  const fragment = replacing(remote.body, scan, { ...scan, text });
  return { ...replacing(body, remote, { ...remote, body: fragment, passed }), result: text };
}

/** DISTINCT passes on nothing but its own variable. */
function scanGiving({ operators }: Body, variable: Variable): OperatorOf<"scan"> | undefined {
  const scan = operators.find((operator) => operator.kind === "scan" && operator.variable === variable);
  return scan?.kind === "scan" && operators.every(({ kind }) => kind !== "distinct") ? scan : undefined;
}

function replacing(body: Body, operator: Operator, by: Operator): Body {
  return { ...body, operators: body.operators.map((each) => (each === operator ? by : each)) };
}
