/** Prometheus's text format, by prom-client, which adds the figures of the process. It is loaded at the first scrape. */
import { VERSION } from "../version.ts";
import { BUCKETS_MS, gauge, type Labels, type Metric } from "./metric.ts";

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** Gauges with the name of a counter, which Prometheus's linter refuses. Each has a twin with labels. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

interface Sample {
  readonly metricName?: string;
  readonly labels: Labels;
  readonly value: number;
}

export class Exposition {
  readonly #role: string;
  #loaded: ReturnType<typeof load> | undefined;

  constructor(role: string) {
    this.#role = role;
  }

  async render(metrics: readonly Metric[]): Promise<string> {
    this.#loaded ??= load();
    const { library, ofProcess } = await this.#loaded;
    const about = gauge("zutano_info", "Always 1.", [[{ role: this.#role, version: VERSION }, 1]]);
    // The one way to hand prom-client finished figures is the one by which it takes those of worker processes.
    const ours = library.AggregatorRegistry.aggregate([
      [about, ...metrics].map((metric) => {
        const { name, help, kind } = metric;
        return { name, help, type: kind, aggregator: "first", values: samplesOf(metric) };
      }),
    ]);
    return `${await ours.metrics()}\n${await ofProcess.metrics()}`;
  }
}

/** Joins texts from `render`, and tells their series apart by `label`. The format wants each metric's lines together. */
export function mergeExpositions(label: string, texts: readonly (readonly [value: number, text: string])[]): string {
  const linesByHead = new Map<string, string[]>();
  for (const [value, text] of texts) {
    const own = `${label}="${value}"`;
    for (const [, head = "", samples = ""] of text.matchAll(/^(# HELP .*\n# TYPE .*)((?:\n\w.*)*)/gm)) {
      const labelled = samples.replace(/^(\w+)(\{?)/gm, (_, name, brace) => `${name}{${own}${brace ? "," : "}"}`);
      linesByHead.set(head, [...(linesByHead.get(head) ?? [head]), labelled]);
    }
  }
  return [...linesByHead.values()].map((lines) => `${lines.join("")}\n`).join("\n");
}

async function load() {
  const { default: library } = await import("prom-client");
  const ofProcess = new library.Registry();
  library.collectDefaultMetrics({ register: ofProcess });
  for (const name of MISNAMED) ofProcess.removeSingleMetric(name);
  return { library, ofProcess };
}

function samplesOf(metric: Metric): Sample[] {
  if (metric.kind !== "histogram") return Array.from(metric.series, ([labels, value]) => ({ labels, value }));
  return [...metric.series].flatMap(([labels, { counts, sumMs }]) => {
    let count = 0;
    const buckets = BUCKETS_MS.map((boundMs, bucket) => {
      count += counts[bucket] ?? 0;
      const le = Number.isFinite(boundMs) ? String(boundMs / 1000) : "+Inf";
      return { metricName: `${metric.name}_bucket`, labels: { ...labels, le }, value: count };
    });
    return [
      ...buckets,
      { metricName: `${metric.name}_sum`, labels, value: sumMs / 1000 },
      { metricName: `${metric.name}_count`, labels, value: count },
    ];
  });
}
