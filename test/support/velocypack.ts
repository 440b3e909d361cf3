import { jsonToVelocyPack } from "../../common/velocypack/from-json.ts";
import { velocyPackToJson } from "../../common/velocypack/to-json.ts";

export function pack(json: string): Buffer {
  return resultOf(jsonToVelocyPack(json));
}

export function unpack(bytes: Buffer): string {
  return resultOf(velocyPackToJson(bytes)).toString();
}

function resultOf<T>(steps: Iterator<unknown, T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
