/** The benchmark's social graph, as functions of a number, so that every database gets the same one. */
import { Random } from "../../sim/world/random.ts";
import type { Pace } from "../writers.ts";

export const FRIENDS_EACH = 20;
export const LIMIT = 20;
const REPEATS = 20_000;
const REGION_SIZE = 1000;
const SHARE_WITHIN_REGION = 0.95;

export interface Size {
  readonly people: number;
  /** Person 0 has this many edges in a second collection, `follows`. */
  readonly follows: number;
}

export type QueryName = "two hops" | "shortest path" | "one hop with a limit";

export interface GraphContender {
  readonly name: string;
  /** How many different people are two hops from `person`. */
  countTwoHops(person: number): Promise<number>;
  distance(from: number, to: number): Promise<number>;
  /** The mean time of one query, with one in flight, for people drawn at random. */
  measureMs(query: QueryName, seconds: number): Promise<number>;
  /** Half the writes change a random person, and half add one of `repeatedFriendships`. Gives the rate reached. */
  write(pace: Pace): Promise<number>;
}

export function regionsIn({ people }: Size): number {
  return Math.max(10, Math.round(people / REGION_SIZE));
}

export function regionOf(person: number, size: Size): number {
  return person % regionsIn(size);
}

/** The edge with the number `n`, from 0 to `people * FRIENDS_EACH`. */
export function friendship(n: number, size: Size): [from: number, to: number] {
  const random = new Random(n);
  const from = Math.floor(n / FRIENDS_EACH);
  if (!random.chance(SHARE_WITHIN_REGION)) return [from, random.int(0, size.people - 1)];
  const regions = regionsIn(size);
  return [from, regionOf(from, size) + regions * random.int(0, Math.floor(size.people / regions) - 1)];
}

/** Edges from all over the graph. Adding one again changes the edges of both its ends, but no answer. */
export function repeatedFriendships(size: Size): [from: number, to: number][] {
  const edges = size.people * FRIENDS_EACH;
  const sample = Array.from({ length: REPEATS }, (_, i) => friendship(Math.floor((i * edges) / REPEATS), size));
  // A second loop would put a person two hops from themselves.
  return sample.filter(([from, to]) => from !== to);
}

export function following(n: number, { people }: Size): [from: number, to: number] {
  return [0, n % people];
}
