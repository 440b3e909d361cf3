/** Runs `work`, and calls `stop` if `cancelled` is aborted before that has ended, or has been already. */
export async function stopIfCancelled<T>(
  cancelled: AbortSignal | undefined,
  stop: () => void,
  work: () => Promise<T>,
): Promise<T> {
  if (cancelled?.aborted) stop();
  cancelled?.addEventListener("abort", stop);
  try {
    return await work();
  } finally {
    cancelled?.removeEventListener("abort", stop);
  }
}
