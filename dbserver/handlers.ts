import type {
  ChecksumReply,
  ChecksumRequest,
  CommitRequest,
  GroupReport,
  PrepareRequest,
  Step,
} from "../proto/generated/messages.ts";
import type { Handlers } from "../proto/rpc/server.ts";
import { compareUsers } from "../proto/user-versions.ts";
import { Background } from "./background.ts";
import { settleHistory } from "./changes/history.ts";
import { readChanges, readEntry } from "./changes/read.ts";
import { scanPage } from "./changes/scan.ts";
import type { ServerContext } from "./context.ts";
import { audit } from "./damage/audit.ts";
import type { Scrubber } from "./damage/scrub.ts";
import { reserveKeys, write } from "./documents/writes.ts";
import type { AnyTarget, Groups } from "./group/groups.ts";
import type { Term } from "./group/term.ts";
import { listExpired } from "./indexes/expiry.ts";
import { dislodge, listKeys, reportIndexes } from "./indexes/report.ts";
import { sampleShard } from "./indexes/statistics.ts";
import type { ServerMeter } from "./metrics.ts";
import { GroupSnapshot } from "./mvcc/snapshot.ts";
import { checksum } from "./read/checksum.ts";
import { figures, readLatest } from "./read/documents.ts";
import type { Fragments } from "./read/fragments.ts";
import type { ReadService } from "./read/service.ts";
import type { Copy } from "./storage/copy.ts";
import { commit, prepare, resolve } from "./transactions/commit.ts";
import type { DeadlockDetector } from "./transactions/deadlocks.ts";
import { outcome } from "./transactions/decisions.ts";
import * as steps from "./transactions/steps.ts";

/** Every call that a DB server takes, and the role in which it takes it. */
export function handlersFor(
  context: ServerContext,
  groups: Groups,
  deadlocks: DeadlockDetector,
  reads: ReadService,
  fragments: Fragments,
  meter: ServerMeter,
  scrubber: Scrubber,
): Handlers {
  const stepTarget = ({ branch: { target }, shard, version }: Step): AnyTarget => ({
    group: target.group,
    epoch: target.epoch,
    shard,
    version,
  });
  // Entries come without a version. If their index has been dropped, the branch is lost and no client hears of it.
  const commitTarget = ({ branch, onlyStep }: PrepareRequest | CommitRequest): AnyTarget =>
    onlyStep?.write.step.version ? stepTarget(onlyStep.write.step) : branch.target;
  // These calls have deadlines, so they do not wait behind the chores.
  const catchingUp = new Background(context.runtime.clock, context.disk, { waitsForRoom: false });
  return {
    Probe: (request) => groups.follow(request.target, ({ follower }) => follower.probe(request)),
    Append: (request) => {
      const append = () =>
        groups.follow(request.target, ({ follower }) => follower.append(request), request.planRevision);
      const isCatchingUp = request.after + request.entries.length < request.acknowledged;
      return isCatchingUp ? catchingUp.turn(request.hurry).then(append) : append();
    },
    Install: (request) =>
      catchingUp
        .turn(request.hurry)
        .then(() => groups.follow(request.target, ({ follower }) => follower.install(request))),
    Condemn: (target) => groups.follow(target, ({ follower }) => follower.condemn()),
    Audit: (target) =>
      groups.follow(target, async () => ({
        contradictions: await audit(context, context.copies.get(target.group) as Copy),
      })),

    Read: ({ target, key }) => groups.lead(target, (term) => readLatest(term, target.shard, key)),
    Write: (request) => groups.lead(request.target, (term) => write(term, request)),
    Figures: (request) => groups.lead(request.target, (term) => figures(term, request)),
    ReserveKeys: (request) => groups.lead(request.target, (term) => reserveKeys(term, request)),
    ReadClock: async (request) => ({ timestamp: await reads.readClock(request) }),
    Checksum: (request) => checksumOf(context, groups, request),
    ReportIndexes: (request) => groups.lead(request.target, (term) => reportIndexes(term, request)),
    SampleShard: (request) => groups.lead(request.target, (term) => sampleShard(term, request)),
    ListKeys: (request) => groups.lead(request.target, (term) => listKeys(term, request)),
    Dislodge: (request) => groups.lead(request.target, (term) => dislodge(term, request)),
    ListExpired: (target) => groups.lead(target, (term) => listExpired(term, target.shard)),
    Verify: (target) => groups.lead(target, async (term) => ({ servers: await scrubber.verify(term) })),
    Report: () => ({
      groups: groups.terms().map(reportOn),
      damaged: context.copies.all().flatMap(({ group, isDamaged }) => (isDamaged ? [group] : [])),
      findings: context.findings.latest,
      room: context.room?.(),
    }),
    CompareUsers: (request) => compareUsers(context.membership.plan, request),
    Usage: () => context.runtime.usage?.() ?? { cpuMs: 0, uptimeMs: 0, residentBytes: 0 },
    Log: ({ json }) => ({ json: JSON.stringify(context.runtime.log.book?.answer(JSON.parse(json))) ?? "" }),
    Compact: ({ thorough }) => {
      void context.disk.compact(thorough);
      return {};
    },

    StepRead: (request) => groups.lead(stepTarget(request.step), (term) => steps.stepRead(term, request)),
    StepFigures: (step) => groups.lead(stepTarget(step), (term) => steps.stepFigures(term, step)),
    StepWrite: async (request) => {
      const reply = await groups.lead(stepTarget(request.step), (term) => steps.stepWrite(term, request));
      meter.countConflicts(reply.results);
      return reply;
    },
    StepTruncate: (step) => groups.lead(stepTarget(step), (term) => steps.stepTruncate(term, step)),
    StepLock: (step) => groups.lead(stepTarget(step), (term) => steps.stepLock(term, step)),
    StepClaim: (request) => groups.lead(stepTarget(request.step), (term) => steps.stepClaim(term, request)),
    StepPin: (request) => groups.lead(stepTarget(request.step), (term) => steps.stepPin(term, request)),
    StepRestore: (request) => groups.lead(stepTarget(request.step), (term) => steps.stepRestore(term, request)),
    StepRollback: (request) => groups.lead(stepTarget(request.step), (term) => steps.stepRollback(term, request)),

    GetDocuments: (request) => reads.getDocuments(request),
    Expand: (request) => reads.expand(request),
    RunFragment: (request) => fragments.run(request),
    OpenFragment: async (request) => ({ replies: await fragments.open(request) }),
    SettleSnapshot: ({ target, timestamp }) => groups.lead(target, (term) => term.settleForFollower(timestamp)),
    FetchFragment: (request) => fragments.fetch(request),
    SendParcel: (piece) => {
      fragments.parcels.receive(piece);
      return {};
    },
    DropParcel: ({ id }) => {
      fragments.parcels.drop(id);
      return {};
    },
    KeepFragment: ({ cursor }) => {
      fragments.renew(cursor);
      return {};
    },
    CloseFragment: ({ cursor }) => {
      fragments.close(cursor);
      return {};
    },

    SettleHistory: (request) => groups.lead(request.target, (term) => settleHistory(term, request)),
    ReadChanges: (request) => groups.lead(request.target, (term) => readChanges(term, request)),
    ReadEntry: (request) => groups.lead(request.target, (term) => readEntry(term, request)),
    AwaitChange: ({ target, after }) =>
      groups.lead(target, async (term) => ({ timestamp: await term.whenChanged(after) })),
    ScanShard: (request) => groups.lead(request.target, (term) => scanPage(term, request)),

    SealSource: ({ target, reshard }) => groups.lead(target, (term) => term.succession.seal(reshard)),
    FillHeir: (request) => groups.fill(request),

    Prepare: (request) => groups.lead(commitTarget(request), (term) => prepare(term, request)),
    Commit: (request) => groups.lead(commitTarget(request), (term) => commit(term, request)),
    Resolve: (request) => groups.lead(request.target, (term) => resolve(term, request)),
    Returned: async ({ targets, transaction }) => {
      await Promise.all(targets.map((target) => groups.lead(target, (term) => term.returning.note(transaction))));
      return {};
    },
    Outcome: (request) => groups.lead(request.target, (term) => outcome(term, request)),
    LockWaits: () => ({ waits: deadlocks.localWaits() }),
    KeepAlive: ({ branches }) => {
      const isKept = branches.map(({ target, transaction }) => groups.termAt(target)?.branches.keepAlive(transaction));
      return { lost: isKept.flatMap((kept, place) => (kept === false ? place : [])) };
    },
  };
}

function checksumOf(
  context: ServerContext,
  groups: Groups,
  request: ChecksumRequest,
): ChecksumReply | Promise<ChecksumReply> {
  const { target, timestamp } = request;
  const sum = (snapshot: GroupSnapshot): Promise<ChecksumReply> =>
    checksum(
      context.runtime.clock,
      snapshot,
      request,
      context.membership.plan.shard(target.shard)?.collection.type === "edge",
    );
  if (timestamp !== undefined) return groups.lead(target, (term) => term.inSnapshot(timestamp, sum));
  return groups.follow(target, () => {
    const snapshot = new GroupSnapshot(context, context.copies.get(target.group) as Copy);
    return sum(snapshot).finally(() => snapshot.release());
  });
}

function reportOn({ context, copy, leader }: Term): GroupReport {
  let [documents, bytes, indexBytes] = [0, 0, 0];
  for (const { collection, shard } of context.membership.plan.storedIn(copy.group)) {
    const { state } = copy.shard(shard.id);
    if (collection.mirrorOf === undefined) documents += state.count;
    bytes += state.bytes;
    for (const index of state.indexes) indexBytes += index.bytes;
  }
  return { group: copy.group, documents, bytes, indexBytes, catchingUp: leader.catchingUp(bytes) };
}
