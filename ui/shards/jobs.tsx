/** The agency's jobs, in all databases: those under way, and the latest that ended. */
import type { VNode } from "preact";
import type { JobList, JobSubject } from "../../coordinator/api/cluster/replies.ts";
import type { Database } from "../api/client.ts";
import type { Server } from "../api/cluster.ts";
import { useWorkspace } from "../app/workspace.ts";
import { Confirm } from "../widgets/dialog.tsx";
import { counted, formatCount } from "../widgets/format.ts";
import { Progress, Section, Table } from "../widgets/layout.tsx";
import { Badge } from "../widgets/notices.tsx";

const STATUSES = {
  ToDo: { tone: "plain", text: "Queued" },
  Pending: { tone: "busy", text: "Running" },
  Finished: { tone: "good", text: "Finished" },
  Failed: { tone: "bad", text: "Failed" },
} as const;

export function loadJobs(db: Database): Promise<JobList> {
  return db.get("/_admin/cluster/jobs");
}

export function Jobs(props: JobList & { servers: readonly Server[]; onCancelled(): void }): VNode {
  const { jobs, unfinished, servers, onCancelled } = props;
  const { db } = useWorkspace();
  const nameOf = (id: string): string => servers.find((server) => server.id === id)?.name ?? "a removed server";
  const describe = (task: JobSubject): string => {
    if (task.type !== "moveShard" && task.type !== "reshard") {
      return `${task.type === "cleanOutServer" ? "Clean out" : "Pass on the leaderships of"} ${nameOf(task.server)}`;
    }
    const collection = task.database === db.name ? task.collection : `${task.database}/${task.collection}`;
    if (task.type === "reshard") return `Reshard ${collection} to ${counted(task.numberOfShards, "shard")}`;
    return `Move ${task.shard} of ${collection} from ${nameOf(task.fromServer)} to ${nameOf(task.toServer)}`;
  };
  return (
    <Section title="Jobs">
      {jobs.length === 0 ? (
        <p class="muted">Moves, clean-outs, rebalances and reshards will be listed here.</p>
      ) : (
        <Table class="tall" columns={["Job", "Status", "Done", "Created", ""]}>
          {jobs.map((job) => (
            <tr key={job.jobId}>
              <td class="wraps">
                {describe(job)}
                {job.reason && <small>{job.reason}</small>}
              </td>
              <td>
                <Badge tone={STATUSES[job.status].tone}>{STATUSES[job.status].text}</Badge>
              </td>
              <td>
                <Progress {...job.progress} label={job.type === "reshard" ? "Documents copied" : "Shard groups done"}>
                  {formatCount(job.progress.done)} of{" "}
                  {counted(job.progress.total, job.type === "reshard" ? "document" : "shard group")}
                </Progress>
              </td>
              <td class="muted">{new Date(job.timeCreated).toLocaleString()}</td>
              <td class="controls">
                {job.timeFinished === undefined && (
                  <Confirm
                    icon="close"
                    label={`Cancel job ${job.jobId}`}
                    question="Cancel this job?"
                    consequence={`${describe(job)}. ${job.type === "reshard" ? "The old shards stay" : "What it has moved stays moved"}.`}
                    action="Cancel the job"
                    onConfirm={() =>
                      db.send("POST", "/_admin/cluster/cancelAgencyJob", { id: job.jobId }).then(onCancelled)
                    }
                  />
                )}
              </td>
            </tr>
          ))}
        </Table>
      )}
      {unfinished > jobs.length && <p class="muted">{counted(unfinished - jobs.length, "more job")} unfinished.</p>}
    </Section>
  );
}
