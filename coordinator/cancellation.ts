import { type ArangoError, refusal } from "../common/errors.ts";

/** What each signal is to stop. A connection's signal serves all its requests, and a listener costs a microsecond. */
const stopsBySignal = new WeakMap<AbortSignal, (() => void)[]>();

/** Runs `work`, and calls `stop` if `cancelled` is aborted before that has ended, or has been already. */
export async function stopIfCancelled<T>(
  cancelled: AbortSignal | undefined,
  stop: () => void,
  work: () => Promise<T>,
): Promise<T> {
  if (cancelled?.aborted) stop();
  const stops = cancelled && stopsOf(cancelled);
  stops?.push(stop);
  try {
    return await work();
  } finally {
    stops?.splice(stops.indexOf(stop), 1);
  }
}

/** What a query ends with when it is stopped that way. Clients look for the last word, in this spelling. */
export function requestCanceled(): ArangoError {
  return refusal("QUERY_KILLED", "query killed: its request was canceled");
}

function stopsOf(signal: AbortSignal): (() => void)[] {
  const known = stopsBySignal.get(signal);
  if (known !== undefined) return known;
  const stops: (() => void)[] = [];
  stopsBySignal.set(signal, stops);
  signal.addEventListener("abort", () => {
    for (const stop of [...stops]) stop();
  });
  return stops;
}
