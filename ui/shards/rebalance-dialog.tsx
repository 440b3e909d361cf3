/** Shows what a rebalance would do, and then starts exactly those moves. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Balance, Proposal } from "../../coordinator/api/cluster/replies.ts";
import type { Server } from "../api/cluster.ts";
import { useRemote } from "../app/use-remote.ts";
import { useWorkspace } from "../app/workspace.ts";
import { FormDialog } from "../widgets/dialog.tsx";
import { Check } from "../widgets/form.tsx";
import { counted, formatBytes, formatCount } from "../widgets/format.ts";
import { Table } from "../widgets/layout.tsx";
import { Problem, toast } from "../widgets/notices.tsx";

interface Props {
  readonly servers: readonly Server[];
  onStarted(): void;
  onClose(): void;
}

export function RebalanceDialog({ servers, onStarted, onClose }: Props): VNode {
  const { db, databases } = useWorkspace();
  const [copiesData, setCopiesData] = useState(true);
  const [onlyHere, setOnlyHere] = useState(false);
  const proposal = useRemote(`${copiesData} ${onlyHere}`, async (db) => {
    const databasesExcluded = databases.filter((name) => onlyHere && name !== db.name);
    const options = { version: 1, moveLeaders: copiesData, moveFollowers: copiesData, databasesExcluded };
    return (await db.send<Proposal>("POST", "/_admin/cluster/rebalance", options)).result;
  });
  const moves = proposal.data?.moves ?? [];
  const start = async (): Promise<void> => {
    await db.send("POST", "/_admin/cluster/rebalance/execute", { version: 1, moves }).catch((error: unknown) => {
      // The shards may have moved since the preview.
      proposal.reload();
      throw error;
    });
    toast(`Started ${counted(moves.length, "move")}.`);
    onStarted();
  };
  const nameOf = (id: string): string => servers.find((server) => server.id === id)?.name ?? id;
  const bytes = moves.reduce((sum, move) => sum + move.bytes, 0);

  return (
    <FormDialog
      wide
      title="Rebalance shards"
      action={moves.length > 0 ? `Start ${counted(moves.length, "move")}` : "Start"}
      aside={moves.length > 0 && <span class="muted">{formatBytes(bytes)} to copy</span>}
      disabled={moves.length === 0}
      onSubmit={start}
      onClose={onClose}
    >
      <div class="row">
        <Check checked={copiesData} onChange={setCopiesData}>
          Move data, not only leaderships
        </Check>
        <Check checked={onlyHere} onChange={setOnlyHere}>
          Only in the database {db.name}
        </Check>
      </div>
      <Problem error={proposal.error} />
      {proposal.data && <Forecast {...proposal.data} nameOf={nameOf} />}
      {proposal.data && moves.length === 0 && <p class="notice good">No move would improve the balance.</p>}
      {moves.length > 0 && (
        <Table class="short" columns={["Shard", "Collection", "Moves", "From", "To"]}>
          {moves.map((move, index) => (
            <tr key={index}>
              <td class="mono">{move.shard}</td>
              <td>{move.database === db.name ? move.collectionName : `${move.database}/${move.collectionName}`}</td>
              <td>{move.isSwap ? "leadership" : move.isLeader ? "leader" : "follower"}</td>
              <td>{nameOf(move.from)}</td>
              <td>{nameOf(move.to)}</td>
            </tr>
          ))}
        </Table>
      )}
    </FormDialog>
  );
}

function Forecast({
  imbalanceBefore,
  imbalanceAfter,
  nameOf,
}: Proposal["result"] & { nameOf(id: string): string }): VNode {
  const change = (index: number, figures: (balance: Balance) => readonly number[], format = formatCount): VNode => {
    const [before, after] = [imbalanceBefore, imbalanceAfter].map((balance) => format(figures(balance)[index] ?? 0));
    return (
      <td class="number">
        {before !== after && <span class="muted">{before} → </span>}
        {after}
      </td>
    );
  };
  const rows = imbalanceBefore.servers.map((id, index) => ({ name: nameOf(id), index }));
  return (
    <Table columns={["Server", ">Leaders", ">Copies", ">Data"]}>
      {rows
        .sort((a, b) => a.name.localeCompare(b.name))
        .map(({ name, index }) => (
          <tr key={name}>
            <th scope="row">{name}</th>
            {change(index, ({ leader }) => leader.numberShards)}
            {change(index, ({ shards }) => shards.numberShards)}
            {change(index, ({ shards }) => shards.sizeUsed, formatBytes)}
          </tr>
        ))}
    </Table>
  );
}
