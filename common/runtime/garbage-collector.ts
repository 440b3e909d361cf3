import { setFlagsFromString } from "node:v8";

/**
 * Suits V8's collector to a server, nearly all of whose objects die with their request.
 *
 * V8 notes where objects that survived were made, and makes later ones from there in the old generation. Under a first
 * burst of load, when its young generation is still small, that marks the code of ordinary requests for good. Their dead
 * objects then keep young ones alive, and a DB server was seen to spend a third of its time collecting.
 */
export function tuneGarbageCollector(): void {
  setFlagsFromString("--no-allocation-site-pretenuring");
}
