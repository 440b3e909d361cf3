import type { Report } from "../aql/run/run.ts";

/**
 * A fragment that resumes starts from the beginning, and reports everything again. Most figures count work, which really
 * was done twice. But `fullCount` and the warnings are part of the answer, and must be passed on once.
 */
export class RepeatedReports {
  readonly #passedOn = { fullCount: 0, warnings: 0 };
  #toBeRepeated = { fullCount: 0, warnings: 0 };

  resume(): void {
    this.#toBeRepeated = { ...this.#passedOn };
  }

  withoutRepeats(report: Report): Report {
    const { fullCount = 0 } = report.statistics;
    if (fullCount === 0 && report.warnings.length === 0) return report;
    return {
      ...report,
      statistics: { ...report.statistics, fullCount: fullCount - this.#repeatsAmong(fullCount, "fullCount") },
      warnings: report.warnings.slice(this.#repeatsAmong(report.warnings.length, "warnings")),
    };
  }

  #repeatsAmong(count: number, what: "fullCount" | "warnings"): number {
    const repeats = Math.min(count, this.#toBeRepeated[what]);
    this.#toBeRepeated[what] -= repeats;
    this.#passedOn[what] += count - repeats;
    return repeats;
  }
}
