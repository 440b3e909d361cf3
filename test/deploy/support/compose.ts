/** Does what `docker compose up` would with the Compose file, with a process for each service. */
import { chownSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { parse } from "yaml";
import { duration } from "../../../cli/flags/value-types.ts";
import { temporaryDirectory } from "../../support/leftovers.ts";
import type { Exit } from "../../support/test-process.ts";
import { COMPOSE_FILE, DEPLOY } from "./files.ts";
import { imageNamed } from "./image.ts";
import { Lan, succeeds } from "./lan.ts";
import { type Mount, scratchAt } from "./sandbox.ts";
import type { Deployment, Secrets } from "./story.ts";

interface Service {
  readonly image: string;
  readonly command: readonly string[];
  readonly environment: Readonly<Record<string, string>>;
  readonly networks: readonly string[];
  readonly healthcheck: { readonly test: readonly ["CMD", ...string[]] };
  readonly depends_on?: readonly string[];
  readonly stop_grace_period?: string;
  readonly tmpfs?: readonly string[];
  readonly volumes?: readonly string[];
  readonly secrets?: readonly string[];
  readonly ports?: readonly string[];
}

interface ComposeFile {
  readonly services: Readonly<Record<string, Service>>;
  readonly volumes: Readonly<Record<string, object>>;
  readonly secrets: Readonly<Record<string, { readonly file: string }>>;
}

/** How services are run otherwise than the files say, as in an earlier release. */
export interface Departures {
  /** They replace those of the image. */
  readonly etcdPrograms?: readonly string[];
  /** etcd has no TLS, and asks for no certificate. */
  readonly isPlainText?: boolean;
}

function inPlainText(service: Service): Service {
  const kept = Object.entries(service.environment).filter(([name]) => !/^ETCDCTL_|ETCD_.*(CERT|KEY|CA)_/.test(name));
  const text = JSON.stringify({ ...service, environment: Object.fromEntries(kept) });
  return JSON.parse(text.replaceAll("https://", "http://")) as Service;
}

function readComposeFile(variables: Readonly<Record<string, string>>): ComposeFile {
  const text = readFileSync(COMPOSE_FILE, "utf8").replace(
    /\$\{(\w+):-([^}]*)\}/g,
    (_, name: string, byDefault: string) => variables[name] ?? byDefault,
  );
  return parse(text, { merge: true }) as ComposeFile;
}

export class ComposeAsProcesses implements Deployment {
  readonly secrets: Secrets;
  readonly lan: Lan;
  /** For the services that are started from now on. */
  departures: Departures = {};
  readonly #file: ComposeFile;
  readonly #volumes = temporaryDirectory("volumes");

  static async create(secrets: Secrets): Promise<ComposeAsProcesses> {
    const file = readComposeFile({ SECRETS_DIR: secrets.directory });
    const networksOf = (name: string): readonly string[] => file.services[name]?.networks ?? [];
    const lan = await Lan.create((from, to) =>
      networksOf(from).some((net) => networksOf(to).includes(net)) ? "all" : [],
    );
    return new ComposeAsProcesses(secrets, lan, file);
  }

  private constructor(secrets: Secrets, lan: Lan, file: ComposeFile) {
    this.secrets = secrets;
    this.lan = lan;
    this.#file = file;
  }

  get etcdHosts(): string[] {
    return Object.keys(this.#file.services).filter((name) => name.startsWith("etcd"));
  }

  async up(names: readonly string[] = Object.keys(this.#file.services)): Promise<void> {
    await this.start(names);
    for (const name of names) {
      const host = this.lan.host(name);
      const [, ...check] = this.#service(name).healthcheck.test;
      await host.process.until("its health check", () => succeeds(host.exec(check)));
    }
  }

  /** Does not wait for their health. */
  async start(names: readonly string[]): Promise<void> {
    await this.lan.add(names);
    for (const name of names) await this.#start(name);
  }

  /** Stops each service once all that depend on it have stopped. */
  async down(names: readonly string[] = [...this.lan.hosts.keys()]): Promise<Map<string, Exit>> {
    const exits = new Map<string, Exit>();
    while (names.some((name) => this.lan.hosts.has(name))) {
      const running = names.filter((name) => this.lan.hosts.has(name));
      const needed = running.flatMap((name) => this.#service(name).depends_on ?? []);
      const next = running.filter((name) => !needed.includes(name));
      const stop = (name: string): Promise<Exit> =>
        this.lan.host(name).stop(duration.parse(this.#service(name).stop_grace_period ?? "10s"));
      await Promise.all(next.map(async (name) => exits.set(name, await stop(name))));
      for (const name of next) await this.lan.unplug(name);
    }
    return exits;
  }

  /** A published port leads to the container's address, so only a server that listens there gets the requests. */
  coordinatorUrls(): string[] {
    return Object.entries(this.#file.services).flatMap(([name, { ports = [] }]) =>
      ports.map((port) => this.lan.host(name).url(Number(port.split(":").at(-1)))),
    );
  }

  curl(args: readonly string[]): Promise<string> {
    return this.lan.machine.run("curl", ...args);
  }

  crash(host: string): Promise<void> {
    return this.lan.unplug(host);
  }

  revive(host: string): Promise<void> {
    return this.up([host]);
  }

  #service(name: string): Service {
    const service = this.#file.services[name] as Service;
    return this.departures.isPlainText ? inPlainText(service) : service;
  }

  async #start(name: string): Promise<void> {
    const { image: reference, command, environment, tmpfs = [], volumes = [], secrets = [] } = this.#service(name);
    const image = await imageNamed(reference);
    const volume = (text: string): Mount => {
      const [volumeName = "", target = ""] = text.split(":");
      if (this.#file.volumes[volumeName] === undefined) throw new Error(`the volume ${volumeName} is not declared`);
      const source = join(this.#volumes, volumeName);
      const { uid, gid } = statSync(join(image.root, target));
      mkdirSync(source, { recursive: true });
      chownSync(source, uid, gid);
      return { source, target };
    };
    const secret = (secretName: string): Mount => {
      const source = resolve(DEPLOY, this.#file.secrets[secretName]?.file as string);
      return { source, target: `/run/secrets/${secretName}`, readOnly: true };
    };
    const programs = (this.etcdHosts.includes(name) && this.departures.etcdPrograms) || [];
    const program = (source: string): Mount => ({ source, target: `/usr/local/bin/${basename(source)}` });
    const mounts = [...volumes.map(volume), ...secrets.map(secret), ...tmpfs.map(scratchAt), ...programs.map(program)];
    this.lan.host(name).start({ ...image, env: environment, mounts }, [...image.entrypoint, ...command]);
  }
}
