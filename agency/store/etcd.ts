/**
 * The store on etcd. The seat is a key bound to a lease, which its holder renews.
 *
 * There is one client per member, with the library's own retries and circuit breakers off. We move to the next member
 * on any failure, and repeat nothing: a repeated write could not tell its own success from a rival's. The exception is a
 * call whose token etcd refused. That has had no effect, so we log in again and repeat it, whatever kind of call it is.
 */
import { rootCertificates } from "node:tls";
import { NoopPolicy } from "cockatiel";
import { Etcd3, type IRequestOp } from "etcd3";
import { messageOf } from "../../common/errors.ts";
import { GiB } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import { prefixRange } from "../../common/storage/key-value.ts";
import type { Identity, Renewable } from "../../common/tls.ts";
import { type Continuity, type Guard, type SeatClaim, type Store, StoreUnavailable } from "./store.ts";

const PLAN_PREFIX = "/zutano/plan/";
const SEAT_KEY = "/zutano/seat";

/** The shortest lease that etcd grants with its default election timeout. */
const SEAT_TTL_SECONDS = 2;
const RENEW_EVERY_MS = 400;
const RENEW_TIMEOUT_MS = 700;
/** etcd extends every lease when it elects a new leader, so a seat often outlasts its TTL without a renewal. */
const SEAT_LOST_AFTER_MS = 4000;
const CLAIM_TIMEOUT_MS = 1000;
const WRITE_TIMEOUT_MS = 3000;
const READ_TIMEOUT_MS = 15_000;
/** Lets a call's own deadline pass first, since its error says more. */
const DEADLINE_SLACK_MS = 50;
/**
 * A token expires, and any change to etcd's users or roles outdates a JWT. The library logs in again only for the first
 * reason, and never for a stream, such as the one that renews a lease.
 */
const REFUSED_TOKEN = /invalid auth token|revision (of auth store|in header) is old/;

/** etcd does not read its Raft index and its revision at the same instant. */
const ENTRIES_IN_FLIGHT = 4;

interface RaftMark {
  readonly cluster: string;
  readonly term: number;
  readonly surplus: number | undefined;
}

type Call<T> = (etcd: Etcd3, options: { deadline: number }) => Promise<T>;

/** How we know etcd, and it us. Certificates are PEM, and count for `https://` members. */
export interface EtcdAccess {
  readonly ca?: string;
  readonly identity?: Identity;
  readonly login?: { readonly username: string; readonly password: string };
}

export class EtcdStore implements Store {
  readonly #clock: Clock;
  readonly #endpoints: readonly string[];
  #access: EtcdAccess;
  #members: readonly Etcd3[] = [];
  #current = 0;

  constructor(clock: Clock, endpoints: readonly string[], access?: Renewable<EtcdAccess>) {
    this.#clock = clock;
    this.#endpoints = endpoints;
    this.#access = access?.current ?? {};
    bypassProxyFor(endpoints);
    this.#connectAnew();
    access?.onRenewal((renewed) => {
      this.#access = renewed;
      this.#connectAnew();
    });
  }

  async read(): Promise<Map<string, string>> {
    const { from, to } = prefixRange(PLAN_PREFIX);
    const range = { key: Buffer.from(from), range_end: Buffer.from(to) };
    const { kvs } = await this.#ask(READ_TIMEOUT_MS, (etcd, options) => etcd.kv.range(range, options));
    return new Map(kvs.map(({ key, value }) => [key.toString().slice(PLAN_PREFIX.length), value.toString()]));
  }

  async write(guard: Guard, changes: ReadonlyMap<string, string | undefined>): Promise<boolean> {
    const key = Buffer.from(PLAN_PREFIX + guard.key);
    const holds =
      guard.value === undefined
        ? absent(key)
        : ({ key, target: "Value", result: "Equal", value: Buffer.from(guard.value) } as const);
    const success = [...changes].map(([name, value]): IRequestOp => {
      const key = Buffer.from(PLAN_PREFIX + name);
      return value === undefined
        ? { request_delete_range: { key } }
        : { request_put: { key, value: Buffer.from(value) } };
    });
    const request = { compare: [holds], success };
    const { succeeded } = await this.#ask(WRITE_TIMEOUT_MS, (etcd, options) => etcd.kv.txn(request, options));
    return succeeded;
  }

  async claimSeat(name: string, onLost: () => void): Promise<SeatClaim> {
    const key = Buffer.from(SEAT_KEY);
    const { kvs } = await this.#ask(CLAIM_TIMEOUT_MS, (etcd, options) => etcd.kv.range({ key }, options));
    if (kvs[0] !== undefined) return { kind: "taken", by: kvs[0].value.toString() };

    const grant = { TTL: SEAT_TTL_SECONDS };
    const { ID } = await this.#ask(WRITE_TIMEOUT_MS, (etcd, options) => etcd.leaseClient.leaseGrant(grant, options));
    const request = {
      compare: [absent(key)],
      success: [{ request_put: { key, value: Buffer.from(name), lease: ID } }],
    };
    const { succeeded } = await this.#ask(WRITE_TIMEOUT_MS, (etcd, options) => etcd.kv.txn(request, options));
    return succeeded ? this.#holdSeat(ID, onLost) : this.claimSeat(name, onLost);
  }

  /**
   * A restore keeps the keys and their revision, and starts Raft afresh. So the term, and the number of Raft entries
   * beyond the revision, go back, as they otherwise never do. Some versions of etcd tell the second only to root.
   */
  async continuity(lastMark: string | undefined): Promise<Continuity> {
    const now = await this.#ask(WRITE_TIMEOUT_MS, async (etcd, options): Promise<RaftMark> => {
      const { header } = await etcd.kv.range({ key: Buffer.from(SEAT_KEY) }, options);
      const status = await etcd.maintenance.status(options).catch((error: unknown) => {
        if (!/permission denied/.test(messageOf(error))) throw error;
      });
      const surplus = status ? Number(status.raftAppliedIndex) - Number(status.header.revision) : undefined;
      return { cluster: header.cluster_id, term: Number(header.raft_term), surplus };
    });
    const last: RaftMark = lastMark?.startsWith("{") ? JSON.parse(lastMark) : now;
    const lostEntries = now.surplus === undefined ? 0 : (last.surplus ?? now.surplus) - now.surplus;
    const isBroken = now.cluster !== last.cluster || now.term < last.term || lostEntries > ENTRIES_IN_FLIGHT;
    return { mark: JSON.stringify(now), isBroken };
  }

  close(): void {
    for (const member of this.#members) member.close();
  }

  #connectAnew(): void {
    const old = this.#members;
    this.#members = this.#endpoints.map((url) => this.#connect(url));
    // By then, every request that they had under way has ended.
    for (const member of old) this.#clock.after(READ_TIMEOUT_MS, () => member.close());
  }

  #connect(url: string): Etcd3 {
    const { ca, identity, login } = this.#access;
    const credentials =
      (ca ?? identity) === undefined
        ? undefined
        : {
            rootCertificate: Buffer.from(ca ?? rootCertificates.join("\n")),
            certChain: identity && Buffer.from(identity.cert),
            privateKey: identity && Buffer.from(identity.key),
          };
    return new Etcd3({
      hosts: url,
      credentials,
      auth: login && { ...login, callOptions: () => ({ deadline: this.#clock.wallMs() + WRITE_TIMEOUT_MS }) },
      faultHandling: { global: new NoopPolicy(), host: () => new NoopPolicy() },
      grpcOptions: {
        "grpc.max_receive_message_length": 1 * GiB,
        "grpc.enable_http_proxy": 0,
        "grpc.initial_reconnect_backoff_ms": 100,
        "grpc.max_reconnect_backoff_ms": 500,
        // A member in a container comes back at a new address, and the old one may never refuse us.
        "grpc.dns_min_time_between_resolutions_ms": 1000,
        "grpc.keepalive_time_ms": 10_000,
        "grpc.keepalive_timeout_ms": 5000,
      },
    });
  }

  #holdSeat(lease: string, onLost: () => void): SeatClaim {
    const releasing = new Signal(this.#clock);
    let released = false;
    const renewUntilLost = async (): Promise<void> => {
      let renewedAtMs = this.#clock.monotonicMs();
      while (!(await releasing.until(() => released, RENEW_EVERY_MS))) {
        const alive = await this.#ask(RENEW_TIMEOUT_MS, (etcd, options) => renew(etcd, lease, options)).catch(() => {});
        if (alive === true) renewedAtMs = this.#clock.monotonicMs();
        if (alive === false || this.#clock.monotonicMs() - renewedAtMs > SEAT_LOST_AFTER_MS) return onLost();
      }
    };
    void renewUntilLost();
    const release = async (): Promise<void> => {
      released = true;
      releasing.notify();
      // If this fails, the lease runs out by itself.
      await this.#ask(CLAIM_TIMEOUT_MS, (etcd, options) => etcd.leaseClient.leaseRevoke({ ID: lease }, options)).catch(
        () => {},
      );
    };
    return { kind: "won", release };
  }

  async #ask<T>(timeoutMs: number, call: Call<T>): Promise<T> {
    const [members, used] = [this.#members, this.#current];
    try {
      return await this.#callMember(used, timeoutMs, call).catch((error: unknown) => {
        if (!REFUSED_TOKEN.test(messageOf(error))) throw error;
        if (this.#members === members) this.#connectAnew();
        return this.#callMember(used, timeoutMs, call);
      });
    } catch (cause) {
      if (this.#current === used) this.#current = (used + 1) % this.#members.length;
      throw new StoreUnavailable(`etcd: ${messageOf(cause)}`, { cause });
    }
  }

  /** The time includes a login, which has a deadline of its own: one to a silent member would outlast the seat. */
  #callMember<T>(member: number, timeoutMs: number, call: Call<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = this.#clock.after(timeoutMs + DEADLINE_SLACK_MS, () => reject(new Error("no answer in time")));
      call(this.#members[member] as Etcd3, { deadline: this.#clock.wallMs() + timeoutMs })
        .then(resolve, reject)
        .finally(() => timer.cancel());
    });
  }
}

/** The library logs in over a connection that takes none of our options, and would send the password to `http_proxy`. */
function bypassProxyFor(endpoints: readonly string[]): void {
  const hosts = endpoints.map((url) => url.replace(/^\w+:\/\/|:\d+\/?$|[[\]]/g, ""));
  process.env.no_grpc_proxy = [process.env.no_grpc_proxy ?? [], hosts].flat().join(",");
}

function absent(key: Buffer) {
  return { key, target: "Create", result: "Equal", create_revision: 0 } as const;
}

/** Says whether the lease still exists. */
async function renew(etcd: Etcd3, lease: string, options: { deadline: number }): Promise<boolean> {
  const stream = await etcd.leaseClient.leaseKeepAlive(options);
  return new Promise((resolve, reject) => {
    stream.on("error", reject);
    stream.on("end", () => reject(new Error("the stream ended without an answer")));
    stream.on("data", ({ TTL }) => {
      resolve(Number(TTL) > 0);
      stream.end();
    });
    stream.write({ ID: lease });
  });
}
