/** A drawn graph, with the key to its colours and the attributes of what is selected. */
import { Fragment, type VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { useRemote } from "../app/use-remote.ts";
import { Button } from "../widgets/button.tsx";
import { Choice } from "../widgets/form.tsx";
import { counted } from "../widgets/format.ts";
import { Problem } from "../widgets/notices.tsx";
import { Cell } from "../widgets/value-table.tsx";
import { Canvas } from "./canvas.tsx";
import { type Drawing, MAX_EDGES, MAX_VERTICES } from "./drawing.ts";
import { type Home, loadHomes } from "./homes.ts";

const COLOURINGS = [
  ["shard", "Shard"],
  ["server", "Leading server"],
  ["collection", "Collection"],
] as const;

const PALETTE = ["#4c9a3f", "#3b82d6", "#e8912d", "#a463d8", "#de5577", "#22a7a7", "#c9b11e", "#9a6a45"];
const UNKNOWN_COLOUR = "#9aa196";

interface Props {
  readonly drawing: Drawing;
  onExpand?(vertex: string): void;
}

export function GraphView({ drawing, onExpand }: Props): VNode {
  const [selected, select] = useState<string>();
  const [colouring, setColouring] = useState<keyof Home>("shard");
  const loaded = useRemote(String(drawing.vertices.size), (db) => loadHomes(db, drawing));
  // Vertices keep their colours while those of new ones are looked up.
  const lastHomes = useRef<ReadonlyMap<string, Home>>(new Map());
  lastHomes.current = loaded.data ?? lastHomes.current;
  const homes = lastHomes.current;

  // In the order of first appearance, which an expansion does not disturb.
  const groups = new Map<string, { home: Home; colour: string; count: number }>();
  for (const home of [...drawing.vertices.keys()].flatMap((id) => homes.get(id) ?? [])) {
    const group = groups.get(home[colouring]) ?? { home, colour: colourAt(groups.size), count: 0 };
    groups.set(home[colouring], { ...group, count: group.count + 1 });
  }
  const colourOf = (id: string): string => groups.get(homes.get(id)?.[colouring] ?? "")?.colour ?? UNKNOWN_COLOUR;

  return (
    <div class="card graph">
      <Canvas drawing={drawing} selected={selected} colourOf={colourOf} onSelect={select} onExpand={onExpand} />
      <div class="stack graph-side">
        <Choice label="Colour by" options={COLOURINGS} value={colouring} onChange={setColouring} />
        <Problem error={loaded.error} />
        <ul class="legend" aria-label="Colours">
          {[...groups]
            .sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }))
            .map(([name, { home, colour, count }]) => (
              <li key={name} title={colouring === "shard" ? `Led by ${home.server}` : undefined}>
                <i style={{ background: colour }} />
                <span class="grow clipped">
                  {name} {colouring === "shard" && <span class="muted">{home.collection}</span>}
                </span>
                {count}
              </li>
            ))}
        </ul>
        <p class="muted">
          {counted(drawing.vertices.size, "vertex", "vertices")} · {counted(drawing.edges.size, "edge")}
        </p>
        {drawing.isCut && (
          <p class="notice warn">
            Only {MAX_VERTICES} vertices and {MAX_EDGES} edges are drawn.
          </p>
        )}
        <hr />
        {selected === undefined ? (
          <p class="muted">Select a vertex or an edge to see it. {onExpand && "Double-click a vertex to expand it."}</p>
        ) : (
          <Details drawing={drawing} id={selected} home={homes.get(selected)} onExpand={onExpand} />
        )}
      </div>
    </div>
  );
}

function Details({ drawing, id, home, onExpand }: Props & { id: string; home: Home | undefined }): VNode {
  const document = drawing.edges.get(id) ?? drawing.vertices.get(id);
  const { _id, _key, _rev, ...attributes } = document ?? {};
  return (
    <section aria-label="Selection">
      <strong class="wraps">{id}</strong>
      {home && <small>{`Shard ${home.shard}, led by ${home.server}`}</small>}
      {document === undefined && (
        <small>An edge names this vertex, but it does not exist or you may not read it.</small>
      )}
      <dl class="facts">
        {Object.entries(attributes).map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>
              <Cell value={value} />
            </dd>
          </Fragment>
        ))}
      </dl>
      {onExpand && drawing.vertices.has(id) && <Button onClick={() => onExpand(id)}>Expand</Button>}
    </section>
  );
}

/** Past the palette, hues a golden angle apart stay distinct the longest. */
function colourAt(index: number): string {
  return PALETTE[index] ?? `oklch(${index % 2 === 0 ? 0.58 : 0.76} 0.13 ${(index * 137.5) % 360})`;
}
