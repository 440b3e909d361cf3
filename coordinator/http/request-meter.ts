import { by, CountsBy, counter, DurationsBy, histogram, type Metric } from "../../common/monitoring/metric.ts";
import type { Reply } from "./reply.ts";

/** The name under which all requests that match no route are counted, since their paths are the client's text. */
export const NO_ROUTE = "other";

/** What a coordinator has answered to clients. */
export class RequestMeter {
  readonly durations = new DurationsBy<string>();
  /** Requests as they arrive. */
  readonly methods = new CountsBy<string>();
  /** Those that were run as jobs. */
  jobs = 0;
  readonly #statuses = new CountsBy([200, 500, 503]);
  readonly #errors = new CountsBy<number>();

  /** `route` is a method and a path as they are declared, with `:name` for parameters. */
  record(route: string, reply: Reply, elapsedMs: number): void {
    this.durations.observe(route, elapsedMs);
    this.#statuses.add(reply.status);
    this.recordError(reply);
  }

  recordError({ errorNum }: Reply): void {
    if (errorNum !== undefined) this.#errors.add(errorNum);
  }

  metrics(): Metric[] {
    return [
      histogram(
        "zutano_http_request_duration_seconds",
        "Time from a request's headers to its reply.",
        by("route", this.durations),
      ),
      counter("zutano_http_responses_total", "Replies, by HTTP status.", by("status", this.#statuses)),
      counter("zutano_http_errors_total", "Replies that were errors, by errorNum.", by("error_num", this.#errors)),
    ];
  }
}
