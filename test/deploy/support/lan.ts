/**
 * Hosts on one switch, each in a network namespace of its own. The switch has one too, and no cable leads out of it.
 * Every address is from 127.0.0.0/8 or a private range of IPv6 besides, so no packet can leave the machine.
 */
import { writeFileSync } from "node:fs";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { urlOf } from "../../../common/address.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import { Namespace } from "../../support/namespace.ts";
import { type Exit, run, TestProcess } from "../../support/test-process.ts";
import { type Sandbox, sandboxed } from "./sandbox.ts";

/** An address is one of these and a number. */
const NETS = { IPv4: "127.77.0.", IPv6: "fd77::" };
export type Family = keyof typeof NETS;
/** The number of the machine that runs the containers. No firewall stops it. */
const MACHINE = 1;
const HOSTS_FILE_BYTES = 8192;
const OWN_LOOPBACK = "ip link set lo up; ip address flush dev lo; ip address add 127.0.0.1/32 dev lo";

const plugIn = (device: string, ip: string): string => `
  echo 1 > /proc/sys/net/ipv4/conf/${device}/route_localnet
  ${isIPv6(ip) ? `echo 0 > /proc/sys/net/ipv6/conf/${device}/accept_dad` : ""}
  ip address add ${ip}${isIPv6(ip) ? "/64" : "/24"} dev ${device} scope global
  ip link set ${device} up`;

/** Anything that commands can be run from: a host, or the machine itself. */
export class Place {
  readonly ip: string;
  readonly namespace: Namespace;

  constructor(ip: string, namespace: Namespace) {
    this.ip = ip;
    this.namespace = namespace;
  }

  url(port: number): string {
    return urlOf({ host: this.ip, port });
  }

  run(...command: string[]): Promise<string> {
    const [program = "", ...args] = [...this.namespace.launcher, ...command];
    return run(program, args);
  }

  canConnect(ip: string, port: number): Promise<boolean> {
    return succeeds(this.run("timeout", "5", "bash", "-c", `exec 3<>/dev/tcp/${ip}/${port}`));
  }
}

export function succeeds(attempt: Promise<unknown>): Promise<boolean> {
  return attempt.then(
    () => true,
    () => false,
  );
}

export class Host extends Place {
  readonly name: string;
  readonly #files: Sandbox["mounts"];
  #container: { readonly sandbox: Sandbox; readonly process: TestProcess } | undefined;

  constructor(name: string, ip: string, namespace: Namespace, files: Sandbox["mounts"]) {
    super(ip, namespace);
    this.name = name;
    this.#files = files;
  }

  get process(): TestProcess {
    if (this.#container === undefined) throw new Error(`${this.name} runs nothing`);
    return this.#container.process;
  }

  get log(): string {
    return this.#container?.process.output ?? "";
  }

  start(settings: Sandbox, command: readonly string[]): void {
    const sandbox = { ...settings, mounts: [...settings.mounts, ...this.#files] };
    const [program = "", ...args] = [...this.namespace.launcher, ...sandboxed(sandbox, command)];
    this.#container = { sandbox, process: new TestProcess(this.name, program, args) };
  }

  /** The command that runs this one beside the host's process, as `docker exec` does. */
  entering(command: readonly string[]): string[] {
    return [...this.namespace.launcher, ...sandboxed(this.#container?.sandbox as Sandbox, command)];
  }

  exec(command: readonly string[]): Promise<string> {
    const [program = "", ...args] = this.entering(command);
    return run(program, args);
  }

  /** Asks the process to end, and kills it if it outlasts the grace period. */
  async stop(graceMs: number): Promise<Exit> {
    const grace = setTimeout(() => this.process.signal("SIGKILL"), graceMs);
    return this.process.kill("SIGTERM").finally(() => clearTimeout(grace));
  }

  async kill(): Promise<Exit | undefined> {
    return this.#container?.process.kill();
  }
}

/** The ports of `to` that `from` may connect to. */
export type Firewall = (from: string, to: string) => readonly number[] | "all";

export class Lan {
  readonly machine: Place;
  readonly hosts = new Map<string, Host>();
  readonly #firewall: Firewall;
  readonly #etc = temporaryDirectory("etc");
  readonly #family: Family;
  #lastNumber = MACHINE;

  static async create(firewall: Firewall, family: Family = "IPv4"): Promise<Lan> {
    if (!(await Namespace.isAvailable("net", "ip link add name b type bridge; nft list ruleset; curl --version"))) {
      throw new Error("These tests need Linux, root, and the programs ip, nft and curl.");
    }
    const namespace = await Namespace.create("net");
    const ip = NETS[family] + MACHINE;
    await namespace.shell(`${OWN_LOOPBACK}; ip link add name switch type bridge ${plugIn("switch", ip)}`);
    return new Lan(new Place(ip, namespace), firewall, family);
  }

  private constructor(machine: Place, firewall: Firewall, family: Family) {
    this.machine = machine;
    this.#family = family;
    this.#firewall = firewall;
    writeFileSync(join(this.#etc, "nsswitch.conf"), "hosts: files\n");
    writeFileSync(join(this.#etc, "hosts"), "");
  }

  host(name: string): Host {
    const host = this.hosts.get(name);
    if (host === undefined) throw new Error(`there is no host ${name}`);
    return host;
  }

  /** Each gets an address that none has had before, as a container does, and the others find it by its name. */
  async add(names: readonly string[]): Promise<void> {
    const files = ["hosts", "nsswitch.conf"].map((file) => ({ source: join(this.#etc, file), target: `/etc/${file}` }));
    for (const name of names) {
      const number = ++this.#lastNumber;
      const host = new Host(name, NETS[this.#family] + number, await Namespace.create("net"), files);
      await this.machine.namespace.shell(`
        ip link add port${number} type veth peer name eth0 netns ${host.namespace.pid}
        ip link set port${number} master switch up`);
      await host.namespace.shell(`${OWN_LOOPBACK} ${plugIn("eth0", host.ip)}`);
      this.hosts.set(name, host);
    }
    for (const host of this.hosts.values()) await host.run("nft", this.#rulesFor(host));
    this.#publishNames();
  }

  /** The cable goes first, so its peers hear nothing of its end, as when a machine loses power. */
  async unplug(name: string): Promise<void> {
    const host = this.host(name);
    await host.namespace.shell("ip link delete eth0");
    await host.kill();
    await host.namespace.close();
    this.hosts.delete(name);
    this.#publishNames();
  }

  async close(): Promise<void> {
    for (const name of [...this.hosts.keys()]) await this.unplug(name);
    await this.machine.namespace.close();
  }

  logs(): string {
    return [...this.hosts.values()].map(({ name, log }) => `--- ${name}\n${log.slice(-2000)}`).join("\n");
  }

  /** In place and at one length, so that a reader never meets an empty file. */
  #publishNames(): void {
    const lines = [...this.hosts.values()].map(({ ip, name }) => `${ip} ${name}\n`);
    const text = `127.0.0.1 localhost\n${lines.join("")}`.padEnd(HOSTS_FILE_BYTES, "\n");
    writeFileSync(join(this.#etc, "hosts"), text, { flag: "r+" });
  }

  #rulesFor(host: Host): string {
    const table = this.#family === "IPv6" ? "ip6" : "ip";
    const allowed = [...this.hosts.values()].flatMap(({ name, ip }) => {
      const ports = this.#firewall(name, host.name);
      return ports === "all" ? [`${table} saddr ${ip}`] : ports.map((port) => `${table} saddr ${ip} tcp dport ${port}`);
    });
    const accepted = ["iif lo", `${table} saddr ${this.machine.ip}`, ...allowed].map((match) => `${match} accept;`);
    return `flush ruleset; table ${table} firewall { chain input { type filter hook input priority 0;
      ${accepted.join("\n")} tcp flags & (syn | ack) == syn reject with tcp reset; }; }`;
  }
}
