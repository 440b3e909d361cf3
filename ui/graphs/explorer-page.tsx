/** Starts from one vertex of a named graph, and grows as the user expands others. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { messageOf } from "../../common/errors.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { type Database, path } from "../api/client.ts";
import { rowsOf } from "../api/queries.ts";
import { linkTo } from "../app/place.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Button } from "../widgets/button.tsx";
import { FormValues } from "../widgets/form.tsx";
import { capitalized } from "../widgets/format.ts";
import { PageHeader } from "../widgets/layout.tsx";
import { Empty, Problem, toast } from "../widgets/notices.tsx";
import type { Graph } from "./definition.ts";
import { type Drawing, drawingOf } from "./drawing.ts";
import { GraphView } from "./graph-view.tsx";

const FIRST_EDGES = 80;
const EDGES_AT_ONCE = 50;

const SURROUNDINGS = `
  FOR vertex, edge IN 0..2 ANY @start GRAPH @graph OPTIONS { order: "bfs" }
    LIMIT ${FIRST_EDGES} RETURN [vertex, edge]`;

const UNSEEN_NEIGHBOURS = `
  FOR vertex, edge IN 1 ANY @start GRAPH @graph
    FILTER edge._id NOT IN @seen LIMIT ${EDGES_AT_ONCE + 1} RETURN [vertex, edge]`;

export function ExplorerPage({ name }: { name: string }): VNode {
  const { db } = useWorkspace();
  const [{ start, visit }, setStart] = useState<{ start?: string; visit: number }>({ visit: 0 });
  const { data: first, error } = useRemote(String(visit), (db) => loadSurroundings(db, name, start));
  const restart = (event: Event): void => {
    event.preventDefault();
    setStart({ start: new FormValues(event.target as HTMLFormElement).text("start"), visit: visit + 1 });
  };
  return (
    <>
      <PageHeader title={name} parent={{ title: "Graphs", href: linkTo(db.name, "graphs") }}>
        <form class="actions" onSubmit={restart}>
          <input
            type="search"
            name="start"
            aria-label="Start vertex"
            placeholder="Start at collection/key"
            spellcheck={false}
          />
          <Button submits>Draw</Button>
        </form>
      </PageHeader>
      <Problem error={error} />
      {first?.vertices.size === 0 && (
        <Empty icon="graphs" title={start ? `There is no vertex ${start}` : "This graph has no vertices yet"}>
          {start ? "A vertex's id is its collection, a slash, and its key." : "Add documents to its collections."}
        </Empty>
      )}
      {first !== undefined && first.vertices.size > 0 && <Exploration key={visit} graph={name} first={first} />}
    </>
  );
}

function Exploration({ graph, first }: { graph: string; first: Drawing }): VNode {
  const { db } = useWorkspace();
  const [drawing, setDrawing] = useState(first);
  const expand = async (start: string): Promise<void> => {
    const seen = [...drawing.edges].filter(([, { _from, _to }]) => _from === start || _to === start).map(([id]) => id);
    try {
      const rows = await rowsOf<Value>(db, { query: UNSEEN_NEIGHBOURS, bindVars: { graph, start, seen } });
      if (rows.length === 0) return toast(`Every edge of ${start} is drawn.`);
      if (rows.length > EDGES_AT_ONCE) toast(`Added ${EDGES_AT_ONCE} edges. Expand ${start} again for more.`);
      setDrawing((latest) => drawingOf(rows.slice(0, EDGES_AT_ONCE), latest));
    } catch (error) {
      toast(capitalized(messageOf(error)));
    }
  };
  return <GraphView drawing={drawing} onExpand={expand} />;
}

async function loadSurroundings(db: Database, graph: string, chosen: string | undefined): Promise<Drawing> {
  const start = chosen ?? (await anyVertex(db, graph));
  return drawingOf(start === undefined ? [] : await rowsOf(db, { query: SURROUNDINGS, bindVars: { graph, start } }));
}

/** One with an edge, if there is one. */
async function anyVertex(db: Database, name: string): Promise<string | undefined> {
  const { graph } = await db.get<{ graph: Graph }>(path`/_api/gharial/${name}`);
  const { edgeDefinitions, orphanCollections } = graph;
  const vertices = new Set([...edgeDefinitions.flatMap(({ from, to }) => [...from, ...to]), ...orphanCollections]);
  const query = "FOR doc IN @@collection LIMIT 100 LET id = doc[@end] FILTER DOCUMENT(id) != null LIMIT 1 RETURN id";
  const sources: ValueObject[] = [
    ...edgeDefinitions.map(({ collection }) => ({ "@collection": collection, end: "_from" })),
    ...[...vertices].map((collection) => ({ "@collection": collection, end: "_id" })),
  ];
  for (const bindVars of sources) {
    const [id] = await rowsOf<string>(db, { query, bindVars });
    if (id !== undefined) return id;
  }
  return undefined;
}
