import { type ClusterOptions, startCluster, type TestCluster } from "../support/cluster.ts";
import { type Drill, type Figure, passes } from "./figure.ts";

const LOG_LINES_SHOWN = 200;

/** Three etcd members, two agents, three DB servers and two coordinators. */
const USUAL: ClusterOptions = { store: "etcd", coordinators: 2 };

/** With DRILL_LOGS set, a miss shows the servers' logs. */
export function onCluster(drill: (cluster: TestCluster) => AsyncIterable<Figure>, options = USUAL): Drill {
  return async function* () {
    const cluster = await startCluster(options);
    try {
      for await (const figure of drill(cluster)) {
        yield figure;
        if (!passes(figure) && process.env.DRILL_LOGS) console.error(cluster.logs(LOG_LINES_SHOWN));
      }
    } catch (error) {
      console.error(cluster.logs());
      throw error;
    } finally {
      await cluster.stop();
    }
  };
}
