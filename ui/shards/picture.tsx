/** Every copy of every shard, with a row for each collection and a column for each DB server. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Server } from "../api/cluster.ts";
import { linkTo } from "../app/place.ts";
import { useWorkspace } from "../app/workspace.ts";
import { StatusBadge } from "../nodes/status.tsx";
import { counted } from "../widgets/format.ts";
import type { Copy } from "./copies.ts";

const MAX_COLLECTIONS = 100;
const ROLE_TEXTS = { leader: "leader", follower: "follower in sync", behind: "follower not in sync" };

interface Props {
  readonly servers: readonly Server[];
  readonly copies: readonly Copy[];
  readonly filter: string;
  onChoose(copy: Copy): void;
}

export function Picture({ servers, copies, filter, onChoose }: Props): VNode {
  const { db } = useWorkspace();
  const [pointedAt, pointAt] = useState<string>();
  const byCollection = new Map<string, Copy[]>();
  for (const copy of copies) {
    if (!byCollection.has(copy.collection)) byCollection.set(copy.collection, []);
    byCollection.get(copy.collection)?.push(copy);
  }
  const rows = [...byCollection].filter(([collection]) => collection.toLowerCase().includes(filter));
  // While the agency is down, the placement may be all that names a server.
  const names = [...new Set([...servers.map(({ name }) => name), ...copies.map(({ server }) => server)])].sort();
  const columns = names.map((name) => ({ name, server: servers.find((each) => each.name === name) }));

  const chip = (copy: Copy): VNode => {
    const { collection, shard, server, role, progress } = copy;
    const percent = progress === undefined ? "" : `${Math.floor(100 * progress)}%`;
    const label = `${shard} of ${collection} on ${server}: ${ROLE_TEXTS[role]} ${percent}`.trim();
    return (
      <button
        key={shard}
        type="button"
        class={`chip ${role} ${shard === pointedAt ? "pointed" : ""}`}
        style={{ "--progress": percent || "0%" }}
        aria-label={label}
        title={label}
        onClick={() => onChoose(copy)}
        onPointerEnter={() => pointAt(shard)}
        onPointerLeave={() => pointAt(undefined)}
        onFocus={() => pointAt(shard)}
        onBlur={() => pointAt(undefined)}
      >
        {shard} {percent}
      </button>
    );
  };

  return (
    <section aria-label="Placement">
      <div class="card scrolls picture">
        <table>
          {rows.length > MAX_COLLECTIONS && (
            <caption>Filter to see the other {counted(rows.length - MAX_COLLECTIONS, "collection")}.</caption>
          )}
          <thead>
            <tr>
              <th scope="col">Collection</th>
              {columns.map(({ name, server }) => (
                <Heading key={name} name={name} server={server} held={copies.filter((copy) => copy.server === name)} />
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.slice(0, MAX_COLLECTIONS).map(([collection, held]) => (
              <tr key={collection}>
                <th scope="row">
                  <a href={linkTo(db.name, "collections", collection)}>{collection}</a>
                </th>
                {columns.map(({ name, server }) => (
                  <td key={name} class={server?.health?.Status === "FAILED" ? "failed" : ""}>
                    <div class="chips">{held.filter((copy) => copy.server === name).map(chip)}</div>
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <p class="key">
        <span class="chip leader">Leader</span>
        <span class="chip follower">Follower in sync</span>
        <span class="chip behind">Catching up</span>
        Choose a copy to move it.
      </p>
    </section>
  );
}

function Heading({ name, server, held }: { name: string; server: Server | undefined; held: readonly Copy[] }): VNode {
  const leaders = held.filter(({ role }) => role === "leader").length;
  return (
    <th scope="col" class={server?.health?.Status === "FAILED" ? "failed" : ""}>
      <div class="badges">
        <strong>{name}</strong>
        {server && <StatusBadge server={server} />}
      </div>
      {counted(leaders, "leader")} · {counted(held.length - leaders, "follower")}
    </th>
  );
}
