/** The flags of `zutano start`. */
import { host } from "../flags/addresses.ts";
import type { Flags, Values } from "../flags/flag.ts";
import * as shared from "../flags/shared.ts";
import { ETCD_ACCESS_FLAGS, TLS_FLAGS } from "../flags/tls.ts";
import { integer, port, text } from "../flags/value-types.ts";

const processCount = integer("N", 1, 64);

export const START_FLAGS = {
  data: { name: "--data", type: text("DIR"), help: "directory for the cluster's data", default: "zutano-data" },
  host: { name: "--host", type: host, help: "address on which coordinators listen", default: "127.0.0.1" },
  port: { name: "--port", type: port, help: "port of the first coordinator; the others follow it", default: 8529 },
  dbservers: {
    name: "--dbservers",
    type: processCount,
    help: "number of DB servers (default: as many as the directory holds, or 3 in a new one)",
  },
  coordinators: { name: "--coordinators", type: processCount, help: "number of coordinators", default: 1 },
  etcd: { ...shared.etcd, help: `${shared.etcd.help} (default: none, the Plan is kept in the directory)` },
  ...ETCD_ACCESS_FLAGS,
  rootPassword: { ...shared.rootPassword, help: `${shared.rootPassword.help}; turns authentication on` },
  rootPasswordFile: shared.rootPasswordFile,
  secretFile: { ...shared.secretFile, help: "file with the servers' secret (default: one is made in the directory)" },
  ...TLS_FLAGS,
  peerName: { ...TLS_FLAGS.peerName, help: "name that the certificate must have (default: its first)" },
  logLevel: shared.logLevel,
  replicationFactor: shared.replicationFactor,
  memory: {
    ...shared.memory,
    help: "what each DB server may use (default: a share of the container's limit, or half the machine's memory)",
  },
  ...shared.HTTP_FLAGS,
  ...shared.REQUEST_LIMIT_FLAGS,
  ...shared.spillFlags("that of --data"),
  ...shared.STORAGE_FLAGS,
  ...shared.SUPERVISION_FLAGS,
} satisfies Flags;

export type StartSettings = Values<typeof START_FLAGS>;
