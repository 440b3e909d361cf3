import { VERSION } from "../../common/version.ts";
import { defineCommand } from "../flags/flag.ts";
import { START_FLAGS } from "../local-cluster/flags.ts";
import { layOutCluster } from "../local-cluster/layout.ts";
import { LocalCluster } from "../local-cluster/local-cluster.ts";
import { openLog } from "../log.ts";
import { exitOnUncaughtError, onStopSignal, requireRocksDb } from "../role-process.ts";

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
