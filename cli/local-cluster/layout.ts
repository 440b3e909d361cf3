/** Turns the flags of `zutano start` into a command line for each of its children. */

import { mkdirSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { type ListenAddress, urlOf } from "../../common/address.ts";
import { messageOf, StartupError } from "../../common/errors.ts";
import { containerBytes, LEAST_MEMORY_BYTES } from "../../common/memory-budget.ts";
import { AGENCY_FLAGS } from "../commands/agency.ts";
import { COORDINATOR_FLAGS } from "../commands/coordinator.ts";
import { DBSERVER_FLAGS } from "../commands/dbserver.ts";
import { reachableAt } from "../flags/addresses.ts";
import { toArguments, variableOf } from "../flags/flag.ts";
import { rootPassword } from "../flags/shared.ts";
import { mallocVariables } from "../malloc.ts";
import { choosePassword, ensureSecretFile, requireToExpose } from "../secrets.ts";
import { firstNameIn, loadCertificates, requireCertificateFor } from "../tls/certificates.ts";
import { hasEtcdAccess, readEtcdAccess } from "../tls/etcd-access.ts";
import type { ChildSpec } from "./child.ts";
import type { StartSettings } from "./flags.ts";
import { claimPorts, LOOPBACK_HOST, requireFreePort } from "./ports.ts";

const DEFAULT_DBSERVERS = 3;
/** One to supervise, and one to take over. More would add nothing on a single machine. */
const AGENTS_ON_ETCD = 2;

export interface Layout {
  readonly directory: string;
  readonly urls: readonly string[];
  readonly authenticates: boolean;
  readonly children: readonly ChildSpec[];
}

/** Also makes the directories and the secret, and claims the ports. */
export async function layOutCluster(settings: StartSettings): Promise<Layout> {
  const password = choosePassword(rootPassword.name, settings.rootPassword, settings.rootPasswordFile);
  requireToExpose(settings.host, rootPassword.name, password);
  const peerName = await checkCertificates(settings);
  const isTls = settings.certFile !== undefined;
  const coordinators = consecutive({ host: settings.host, port: settings.port }, settings.coordinators);
  for (const listen of coordinators) await requireFreePort(listen);

  const directory = resolve(settings.data);
  const dbserverNames = makeDbServerDirectories(directory, settings.dbservers);
  const secretFile = settings.secretFile ?? (password === undefined ? undefined : ownSecretFile(directory));
  const agency = await claimAddresses(settings.etcd === undefined ? 1 : AGENTS_ON_ETCD);
  const dbservers = await claimAddresses(dbserverNames.length);

  // The password travels in the environment, which other users cannot read.
  const passedOn = { ...settings, secretFile, agency, peerName, rootPassword: undefined, rootPasswordFile: undefined };
  const variables = password === undefined ? {} : { [variableOf(rootPassword)]: password };
  const memory = settings.memory ?? shareOfContainer(dbservers.length);
  const agencyData = settings.etcd === undefined ? join(directory, "agency") : undefined;

  const children = [
    ...agency.map((listen, i): ChildSpec => {
      const args = toArguments(AGENCY_FLAGS, { ...passedOn, listen, data: agencyData });
      return { role: "agency", name: `agency-${i + 1}`, args, renews: isTls || hasEtcdAccess(settings) };
    }),
    ...dbserverNames.map((name, i): ChildSpec => {
      const args = toArguments(DBSERVER_FLAGS, {
        ...passedOn,
        memory,
        listen: dbservers[i],
        data: join(directory, name),
      });
      return { role: "dbserver", name, args, variables: mallocVariables(), renews: isTls };
    }),
    ...coordinators.map((listen, i): ChildSpec => {
      const args = toArguments(COORDINATOR_FLAGS, {
        ...passedOn,
        listen,
        spillDirectory: settings.spillDirectory ?? directory,
      });
      return { role: "coordinator", name: `coordinator-${i + 1}`, args, variables, renews: isTls };
    }),
  ];
  const urls = coordinators.map((listen) => urlOf({ ...reachableAt(listen), isTls }));
  return { directory, urls, authenticates: secretFile !== undefined, children };
}

/**
 * Says once what each child would otherwise say for itself. They all share one certificate, which is made out to the
 * clients' name for this machine and seldom to loopback, so this gives the name by which they are to know each other.
 */
async function checkCertificates(settings: StartSettings): Promise<string | undefined> {
  readEtcdAccess(settings);
  requireCertificateFor(settings, []);
  const { certFile } = settings;
  if (certFile === undefined) return undefined;
  const peerName = settings.peerName ?? firstNameIn(certFile);
  await loadCertificates({ ...settings, certFile, peerName }, LOOPBACK_HOST);
  return peerName;
}

/** One share is left for the other roles. */
function shareOfContainer(dbservers: number): number | undefined {
  const bytes = containerBytes();
  return bytes && Math.max(Math.floor(bytes / (dbservers + 1)), LEAST_MEMORY_BYTES);
}

function consecutive({ host, port }: ListenAddress, count: number): ListenAddress[] {
  return Array.from({ length: count }, (_, i) => ({ host, port: port + i }));
}

async function claimAddresses(count: number): Promise<ListenAddress[]> {
  return consecutive({ host: LOOPBACK_HOST, port: await claimPorts(count) }, count);
}

/** Every DB server that the directory holds must run, since it may have the only copy of a shard. */
function makeDbServerDirectories(directory: string, wanted: number | undefined): string[] {
  makeDirectory(directory);
  const names = new Set(readdirSync(directory).filter((name) => /^dbserver-\d+$/.test(name)));
  const count = wanted ?? (names.size || DEFAULT_DBSERVERS);
  if (count < names.size) {
    throw new StartupError(
      `${directory} holds ${names.size} DB servers, and --dbservers ${count} would leave shards behind. ` +
        "Leave the flag out, or choose another directory with --data.",
    );
  }
  for (let number = 1; names.size < count; number++) names.add(`dbserver-${number}`);
  for (const name of names) makeDirectory(join(directory, name));
  return [...names];
}

function makeDirectory(path: string): void {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (cause) {
    throw new StartupError(`cannot make the data directory: ${messageOf(cause)}`, { cause });
  }
}

function ownSecretFile(directory: string): string {
  const file = join(directory, "jwt-secret");
  ensureSecretFile(file);
  return file;
}
