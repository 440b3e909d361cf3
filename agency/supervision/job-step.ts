import type { JobRecord, ServerRecord } from "../../common/plan/records.ts";

/** Where a job stands after one look at the Plan. */
export interface JobStep extends Pick<JobRecord, "status" | "reason"> {
  readonly progress?: JobRecord["progress"];
  /** Stored in the same write as the job. */
  readonly server?: ServerRecord;
}
