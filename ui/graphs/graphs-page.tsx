import type { VNode } from "preact";
import { path } from "../api/client.ts";
import { linkTo } from "../app/place.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Confirm, Opener } from "../widgets/dialog.tsx";
import { PageHeader, Table } from "../widgets/layout.tsx";
import { Badge, Empty, Problem } from "../widgets/notices.tsx";
import { CreateGraphDialog } from "./create-dialog.tsx";
import { type Graph, KINDS, kindOf } from "./definition.ts";

export function GraphsPage(): VNode {
  const { db, readOnly } = useWorkspace();
  const { data, error, reload } = useRemote("graphs", (db) => db.get<{ graphs: Graph[] }>("/_api/gharial"));
  const graphs = data?.graphs.toSorted((a, b) => a.name.localeCompare(b.name)) ?? [];
  return (
    <>
      <PageHeader title="Graphs">
        <Opener tone="primary" icon="plus" denied={readOnly} dialog={(close) => <CreateGraphDialog onClose={close} />}>
          New graph
        </Opener>
      </PageHeader>
      <Problem error={error} />
      {data && graphs.length === 0 && (
        <Empty icon="graphs" title="No graphs yet">
          A graph names the collections that hold its vertices and edges.
        </Empty>
      )}
      {graphs.length > 0 && (
        <Table columns={["Name", "Kind", "Edges", ">Shards", ">Copies", ""]}>
          {graphs.map((graph) => (
            <tr key={graph.name}>
              <th scope="row">
                <a href={linkTo(db.name, "graphs", graph.name)}>{graph.name}</a>
              </th>
              <td>
                <Badge tone={kindOf(graph) === "general" ? "plain" : "busy"}>{KINDS[kindOf(graph)]}</Badge>
                {graph.smartGraphAttribute && <span class="muted"> by {graph.smartGraphAttribute}</span>}
              </td>
              <td class="wraps">
                {graph.edgeDefinitions.map(({ collection, from, to }) => (
                  <div key={collection}>
                    {collection} <span class="muted">{`${from.join(", ")} → ${to.join(", ")}`}</span>
                  </div>
                ))}
              </td>
              <td class="number">{graph.numberOfShards}</td>
              <td class="number">{graph.replicationFactor}</td>
              <td class="controls">
                <Confirm
                  icon="trash"
                  label={`Drop graph ${graph.name}`}
                  denied={readOnly}
                  question={`Drop the graph ${graph.name}?`}
                  consequence="Its collections and their documents stay."
                  action="Drop"
                  onConfirm={() => db.send("DELETE", path`/_api/gharial/${graph.name}`).then(reload)}
                />
              </td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}
