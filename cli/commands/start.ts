import { VERSION } from "../../common/version.ts";
import { host } from "../flags/addresses.ts";
import { defineCommand, type Flags, type Values } from "../flags/flag.ts";
import * as shared from "../flags/shared.ts";
import { ETCD_ACCESS_FLAGS, TLS_FLAGS } from "../flags/tls.ts";
import { integer, port, text } from "../flags/value-types.ts";
import { layOutCluster } from "../local-cluster/layout.ts";
import { LocalCluster } from "../local-cluster/local-cluster.ts";
import { openLog } from "../log.ts";
import { exitOnUncaughtError, onStopSignal, requireRocksDb } from "../role-process.ts";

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

export const startCommand = defineCommand({
  name: "start",
  summary: "run a whole cluster on this machine",
  description:
    "Runs an agency, DB servers and coordinators as child processes, and restarts any that dies. Ctrl-C stops them " +
    "all. The data stays, and the next start carries on with it.",
  examples: [
    "zutano start",
    "zutano start --data /var/tmp/second --port 8629 --dbservers 5 --coordinators 2",
    "ZUTANO_ROOT_PASSWORD=... zutano start --host 0.0.0.0",
  ],
  flags: START_FLAGS,
  async run(settings) {
    const layout = await layOutCluster(settings);
    requireRocksDb();
    const log = await openLog("start", settings.logLevel);
    exitOnUncaughtError(log);

    const cluster = new LocalCluster(layout.children, log);
    onStopSignal(log, () => cluster.stop().then(() => process.exit(0)));
    if (layout.children.some((child) => child.renews)) process.on("SIGHUP", () => cluster.renew());
    await cluster.start();

    const dbservers = layout.children.filter((child) => child.role === "dbserver").length;
    console.log(`
Zutano ${VERSION} is ready at ${layout.urls.join(" ")}

  DB servers      ${dbservers}
  Data            ${layout.directory}
  Authentication  ${layout.authenticates ? "on: log in as root" : "off: only this machine can connect"}

Press Ctrl-C to stop.
`);
  },
});
