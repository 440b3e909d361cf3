/**
 * The latest record of each group that this server has had a copy of. If the agency's store is
 * [set back](../../agency/set-back.ts), this is how it learns what it has lost.
 */
import { descendsFrom, latestOf } from "../../common/plan/group-records.ts";
import type { GroupId, GroupRecord } from "../../common/plan/records.ts";
import { numberKey, prefixRange } from "../../common/storage/key-value.ts";
import type { Disk } from "./disk.ts";
import { GROUP_RECORDS } from "./keys.ts";

export class LastKnownGroups {
  readonly #disk: Disk;
  readonly #records = new Map<GroupId, GroupRecord>();

  constructor(disk: Disk) {
    this.#disk = disk;
    for (const { value } of disk.scanText(prefixRange(GROUP_RECORDS))) {
      const group: GroupRecord = JSON.parse(value);
      this.#records.set(group.id, group);
    }
  }

  all(): GroupRecord[] {
    return [...this.#records.values()];
  }

  /** Whether the record and ours were each decided without knowing of the other. */
  contradicts(group: GroupRecord): boolean {
    const known = this.#records.get(group.id);
    return known !== undefined && !descendsFrom(group, known) && !descendsFrom(known, group);
  }

  remember(group: GroupRecord): void {
    const known = this.#records.get(group.id);
    const latest = known === undefined ? group : latestOf(known, group);
    if (latest === known) return;
    this.#records.set(group.id, latest);
    this.#disk.put(GROUP_RECORDS + numberKey(group.id), JSON.stringify(latest));
  }

  /**
   * Only for a group that was dropped, or whose copy was set aside. One that has moved away is remembered, with where it
   * went.
   */
  forget(group: GroupId): void {
    if (this.#records.delete(group)) this.#disk.put(GROUP_RECORDS + numberKey(group), undefined);
  }
}
