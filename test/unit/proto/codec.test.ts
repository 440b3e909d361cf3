import { expect, test } from "vitest";
import { MiB } from "../../../common/limits.ts";
import { codecOf } from "../../../proto/codec.ts";
import type { Frame } from "../../../proto/generated/messages.ts";

const FRAME = codecOf("Frame");

function frameOf(method: string): Frame {
  return { to: "db", calls: [{ id: 1, method, body: Buffer.from("body") }], replies: [], clock: 2.5 };
}

test("what was encoded is not changed by later messages, whatever their size", () => {
  const methods = [10, 300, 10, 5 * MiB, 10, 70_000].map((length, i) => String(i).repeat(length));
  const encoded = methods.map((method) => FRAME.encode(frameOf(method)));
  expect(encoded.map((bytes, i) => FRAME.decode(bytes).calls[0]?.method === methods[i])).not.toContain(false);
});

test("a message that cannot be encoded leaves nothing in the next", () => {
  const before = FRAME.encode(frameOf("Read"));
  expect(() => FRAME.encode({ ...frameOf("Write"), replies: [null as never] })).toThrow();
  expect(FRAME.encode(frameOf("Read"))).toEqual(before);
});
