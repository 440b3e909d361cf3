import type { VNode } from "preact";
import type { PlanDescription } from "../../aql/explain/description.ts";
import type { Database } from "../api/client.ts";
import type { Statement, Warning } from "../api/queries.ts";
import { formatCount } from "../widgets/format.ts";
import { Table } from "../widgets/layout.tsx";
import { Badge } from "../widgets/notices.tsx";

export interface Explanation {
  readonly plan: PlanDescription;
  readonly warnings: readonly Warning[];
}

export function explain(db: Database, statement: Statement): Promise<Explanation> {
  return db.send("POST", "/_api/explain", { ...statement });
}

export function Plan({ plan, warnings }: Explanation): VNode {
  return (
    <section aria-label="Plan">
      <Warnings warnings={warnings} />
      <Table columns={["Runs on", "Node", "Does", ">Estimated rows"]}>
        {plan.nodes.map(({ id, site, type, depth, summary, estimatedNrItems }) => (
          <tr key={id}>
            <td>{site === "dbserver" ? <Badge tone="busy">DB servers</Badge> : <Badge>Coordinator</Badge>}</td>
            <td class="muted">{type.replace(/Node$/, "")}</td>
            <td class="mono wraps">
              <div style={{ paddingLeft: `${1.5 * depth}em` }}>{summary}</div>
            </td>
            <td class="number">{formatCount(Number(estimatedNrItems))}</td>
          </tr>
        ))}
      </Table>
      {plan.rules.length > 0 && <p class="muted">Optimizer rules: {plan.rules.join(", ")}</p>}
    </section>
  );
}

export function Warnings({ warnings }: Pick<Explanation, "warnings">): VNode {
  const distinct = new Map(warnings.map(({ message, code }) => [message, code]));
  return (
    <>
      {[...distinct].map(([message, code]) => (
        <p key={message} class="notice warn">
          <span>{message}</span>
          <small>Warning {code}</small>
        </p>
      ))}
    </>
  );
}
