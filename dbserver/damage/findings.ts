import { counter, type Metric } from "../../common/monitoring/metric.ts";
import type { GroupId } from "../../common/plan/records.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import type { Finding } from "../../proto/generated/messages.ts";

const FINDINGS_KEPT = 100;

/** The damage that this process has found. It is mended at once, so this is how an operator learns of a failing disk. */
export class Findings {
  readonly #log: Logger;
  #latest: readonly Finding[] = [];

  constructor(log: Logger) {
    this.#log = log;
  }

  get latest(): readonly Finding[] {
    return this.#latest;
  }

  add(what: string, group?: GroupId): void {
    this.#log.warn({ group, what }, "found damage");
    this.#latest = [...this.#latest, { serial: this.#count + 1, group: group ?? 0, what }].slice(-FINDINGS_KEPT);
  }

  metrics(): Metric[] {
    return [counter("zutano_damage_found_total", "Damaged files, and copies that differed.", this.#count)];
  }

  get #count(): number {
    return this.#latest.at(-1)?.serial ?? 0;
  }
}
