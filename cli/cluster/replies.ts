/** The commands and the admin scripts read the replies that the coordinator declares. */
export type * from "../../coordinator/api/cluster/replies.ts";
