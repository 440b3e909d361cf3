/** Two ways to run some servers where they can be cut off from the rest of the cluster, but not from the test. */
import { randomInt } from "node:crypto";
import { LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import type { Adaptation } from "../support/cluster.ts";
import { Namespace } from "../support/namespace.ts";
import { TcpProxy } from "../support/proxy.ts";
import type { ServerSpec } from "../support/server.ts";
import { run } from "../support/test-process.ts";

export interface Island {
  /** Puts a new server on it. */
  readonly settle: Adaptation;
  cut(): Promise<void>;
  heal(): Promise<void>;
  close(): Promise<void>;
}

export function canUseNamespaces(): Promise<boolean> {
  const trial = "ip link add name v0 type veth peer name v1; echo 1 > /proc/sys/net/ipv4/conf/v0/route_localnet";
  return Namespace.isAvailable("net", trial);
}

/**
 * A network namespace with two cables: one to the cluster, and one for the test to reach a coordinator there.
 *
 * Every address is from 127.0.0.0/8, routed over the cables. So the servers run as they do in every other test, and
 * no packet can leave the machine, whatever state the routes are in.
 */
export async function namespaceIsland(): Promise<Island> {
  const namespace = await Namespace.create("net");
  const net = `127.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  const cables = [
    { name: "cluster", outer: LOOPBACK_HOST, inner: `${net}.1` },
    { name: "client", outer: `${net}.3`, inner: `${net}.2` },
  ];
  await namespace.shell("ip link set lo up; ip address flush dev lo");
  for (const [index, { name, outer, inner }] of cables.entries()) {
    const device = `zutano${namespace.pid}-${index}`;
    const outside = `
      ip link add ${device} type veth peer name ${name} netns ${namespace.pid}
      echo 1 > /proc/sys/net/ipv4/conf/${device}/route_localnet
      ip link set ${device} up
      ip route add ${inner} dev ${device} src ${outer} table local`;
    await run("sh", ["-ec", outside]);
    await namespace.shell(`
      echo 1 > /proc/sys/net/ipv4/conf/${name}/route_localnet
      ip address add ${inner} dev ${name} scope global
      ip link set ${name} up
      ip route add ${outer} dev ${name} src ${inner}`);
  }
  return {
    settle(spec) {
      const host = cables[spec.role === "coordinator" ? 1 : 0]?.inner as string;
      return { ...spec, address: spec.address.replace(LOOPBACK_HOST, host), launcher: namespace.launcher };
    },
    cut: () => namespace.shell("ip link set cluster down"),
    heal: () => namespace.shell(`ip link set cluster up; ip route add ${LOOPBACK_HOST} dev cluster src ${net}.1`),
    close: () => namespace.close(),
  };
}

/**
 * Needs no root, and cuts less: nobody reaches a DB server on the island, and the island does not reach the agency,
 * but it can still call the other DB servers. The cluster must have one agent, since one that stands by would tell
 * the island the other's real address.
 */
export async function proxyIsland(): Promise<Island> {
  const proxies: TcpProxy[] = [];
  const through = async (address: string): Promise<string> => {
    const proxy = await TcpProxy.to(address);
    proxies.push(proxy);
    return proxy.address;
  };
  const each = async (action: "cut" | "heal" | "close"): Promise<void> => {
    for (const proxy of proxies) proxy[action]();
  };
  return {
    async settle(spec): Promise<ServerSpec> {
      const agency = spec.args.indexOf("--agency") + 1;
      const args = spec.args.with(agency, await through(spec.args[agency] as string));
      if (spec.role === "dbserver") args.push("--advertise", await through(spec.address));
      return { ...spec, args };
    },
    cut: () => each("cut"),
    heal: () => each("heal"),
    close: () => each("close"),
  };
}
