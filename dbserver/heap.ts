/**
 * Keeps V8's heap within its share of `--memory`.
 *
 * Left alone, V8 lets the heap grow to four times what is alive before it collects. Its limit cannot be lowered in a
 * running process, and reaching that limit would end the process anyway. But how far it lets the heap grow can be set
 * at any time, so we lower that once there is little room, and pay with more frequent collections.
 */
import { PerformanceObserver } from "node:perf_hooks";
import { getHeapStatistics, setFlagsFromString } from "node:v8";

const USUAL_GROWTH = 4;
const TIGHT_GROWTH_PERCENT = 30;

export function keepHeapWithin(heapBytes: number): void {
  if (getHeapStatistics().heap_size_limit <= heapBytes) return;
  let wasTight = false;
  new PerformanceObserver(() => {
    const isTight = getHeapStatistics().used_heap_size * USUAL_GROWTH > heapBytes;
    // 0 leaves it to V8.
    if (isTight !== wasTight) setFlagsFromString(`--heap-growing-percent=${isTight ? TIGHT_GROWTH_PERCENT : 0}`);
    wasTight = isTight;
  }).observe({ entryTypes: ["gc"] });
}
