/** The two ways to run etcd's members: as processes, or as containers. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { ROOT } from "../../scripts/dev/compile.mjs";
import { testAuthority } from "./certificates.ts";
import { removeDirectory, temporaryDirectory } from "./leftovers.ts";
import { run as runToEnd, TestProcess } from "./test-process.ts";

/** Built from the deployment's Dockerfile. */
const IMAGE = "zutano-etcd:test";

export interface EtcdMember {
  /** Does nothing if it is running, and does not wait for a quorum. */
  start(): Promise<void>;
  /** With SIGKILL. Its data stays. */
  kill(): Promise<void>;
  pause(): Promise<void>;
  resume(): Promise<void>;
  /** Replaces its data with a snapshot's, while it is down. */
  restore(etcdutl: string, snapshot: string): Promise<void>;
  log(): string;
}

interface MemberPorts {
  readonly client: number;
  readonly peer: number;
}

export interface MemberOptions {
  readonly isTls: boolean;
  /** More of etcd's. They may name files of `testAuthority`. */
  readonly flags: readonly string[];
}

export type MemberFactory = (
  ports: readonly MemberPorts[],
  options: MemberOptions,
) => Promise<{ readonly members: readonly EtcdMember[]; remove(): Promise<void> }>;

interface Placement extends MemberOptions {
  readonly listenHost: string;
  /** Where the other members reach this one. */
  hostOf(name: string): string;
  readonly directory: string;
}

/** Clients and peers alike must show a certificate. */
function tlsArguments(host: string): string[] {
  const { certFile, keyFile } = testAuthority().issue({ names: `IP:${LOOPBACK_HOST},DNS:${host}` });
  const flags = [
    `cert-file=${certFile}`,
    `key-file=${keyFile}`,
    `trusted-ca-file=${testAuthority().file}`,
    "client-cert-auth",
  ];
  return flags.flatMap((flag) => [`--${flag}`, `--peer-${flag}`]);
}

function describeMembers(ports: readonly MemberPorts[], { listenHost, hostOf, directory, isTls, flags }: Placement) {
  const scheme = isTls ? "https" : "http";
  const members = ports.map((each, i) => ({ ...each, name: `etcd-${i + 1}` }));
  const cluster = members.map(({ name, peer }) => `${name}=${scheme}://${hostOf(name)}:${peer}`).join(",");
  return members.map(({ name, client, peer }) => ({
    name,
    client,
    args: [
      `--name=${name}`,
      `--data-dir=${join(directory, name)}`,
      `--listen-client-urls=${scheme}://${listenHost}:${client}`,
      `--advertise-client-urls=${scheme}://${LOOPBACK_HOST}:${client}`,
      `--listen-peer-urls=${scheme}://${listenHost}:${peer}`,
      `--initial-advertise-peer-urls=${scheme}://${hostOf(name)}:${peer}`,
      `--initial-cluster=${cluster}`,
      ...(isTls ? tlsArguments(name) : []),
      ...flags,
    ],
  }));
}

export function asProcesses(program: string): MemberFactory {
  return async (ports, options) => {
    const directory = temporaryDirectory("etcd");
    const placement = { listenHost: LOOPBACK_HOST, hostOf: () => LOOPBACK_HOST, directory, ...options };
    const members = describeMembers(ports, placement).map(({ name, args }): EtcdMember => {
      let run: TestProcess | undefined;
      return {
        async start() {
          // etcd 3.4 wants to be told that it may run on ARM.
          const env: Record<string, string> = process.arch === "arm64" ? { ETCD_UNSUPPORTED_ARCH: "arm64" } : {};
          if (run === undefined || run.exit !== undefined) run = new TestProcess(name, program, args, { env });
        },
        kill: async () => void (await run?.kill()),
        pause: async () => run?.signal("SIGSTOP"),
        resume: async () => run?.signal("SIGCONT"),
        async restore(etcdutl, snapshot) {
          rmSync(join(directory, name), { recursive: true });
          await runToEnd(etcdutl, [
            "snapshot",
            "restore",
            snapshot,
            ...args.filter((arg) => /^--(name|data-dir|initial)/.test(arg)),
          ]);
        },
        log: () => run?.output ?? "",
      };
    });
    return { members, remove: async () => removeDirectory(directory) };
  };
}

/** Throws if there is no container runtime. Host ports are fixed, so that a member comes back at the same URL. */
export async function asContainers(): Promise<MemberFactory> {
  const { GenericContainer, getContainerRuntimeClient, Network, Wait } = await import("testcontainers");
  const runtime = await getContainerRuntimeClient();
  await GenericContainer.fromDockerfile(ROOT, "deploy/Dockerfile")
    .withTarget("etcd")
    .build(IMAGE, { deleteOnExit: false });
  return async (ports, options) => {
    const network = await new Network().start();
    const placement = { listenHost: "0.0.0.0", hostOf: (name: string) => name, directory: "/data", ...options };
    const mounts = [{ source: testAuthority().directory, target: testAuthority().directory }];
    const containers = await Promise.all(
      describeMembers(ports, placement).map(({ name, client, args }) =>
        new GenericContainer(IMAGE)
          .withNetwork(network)
          .withNetworkAliases(name)
          .withExposedPorts({ container: client, host: client })
          .withCommand(args)
          .withBindMounts(mounts)
          .withWaitStrategy(
            options.isTls ? Wait.forLogMessage("ready to serve client requests") : Wait.forHttp("/health", client),
          )
          .start(),
      ),
    );
    const members = containers.map((started): EtcdMember => {
      const container = runtime.container.getById(started.getId());
      const isRunning = async (): Promise<boolean> => (await container.inspect()).State.Running;
      return {
        async start() {
          if (!(await isRunning())) await container.start();
        },
        async kill() {
          if (await isRunning()) await container.kill().then(() => container.wait());
        },
        pause: () => container.pause(),
        resume: () => container.unpause(),
        restore: () => Promise.reject(new Error("only a member that is a process can be restored")),
        log: () => `see the log of container ${started.getName()}`,
      };
    });
    const remove = async (): Promise<void> => {
      await Promise.all(containers.map((container) => container.stop()));
      await network.stop();
    };
    return { members, remove };
  };
}
