import fc from "fast-check";
import protobuf from "protobufjs/light.js";
import { expect, test } from "vitest";
import { MiB } from "../../../common/limits.ts";
import { codecOf } from "../../../proto/codec.ts";
import { DESCRIPTOR } from "../../../proto/generated/descriptor.ts";
import type { Frame, Messages } from "../../../proto/generated/messages.ts";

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

const SCALARS: Readonly<Record<string, fc.Arbitrary<unknown>>> = {
  double: fc.oneof(fc.constantFrom(0, -0, 1), fc.double()),
  uint32: fc.constantFrom(0, 1, 128, 2 ** 32 - 1),
  bool: fc.boolean(),
  string: fc.constantFrom("", "a", "\ufeffé电😀", "é".repeat(200)),
  bytes: fc.constantFrom(0, 1, 200).map((length) => Buffer.alloc(length, 7)),
};

function messagesOf(type: protobuf.Type): fc.Arbitrary<object> {
  const fields = type.fieldsArray.map(({ name, type, resolvedType, repeated, partOf }) => {
    const one = resolvedType instanceof protobuf.Type ? messagesOf(resolvedType) : (SCALARS[type] ?? fc.nat(1));
    return [name, repeated ? fc.array(one, { maxLength: 2 }) : partOf ? fc.option(one, { nil: undefined }) : one];
  });
  return fc.record(Object.fromEntries(fields), { noNullPrototype: true });
}

const TYPES = protobuf.Root.fromJSON({ nested: DESCRIPTOR }).resolveAll() as protobuf.Root;

test("every type of message is written as protobufjs writes it, and read back with all its fields", () => {
  for (const type of TYPES.nestedArray.filter((member) => member instanceof protobuf.Type)) {
    const codec = codecOf(type.name as keyof Messages);
    const property = fc.property(messagesOf(type), (message) => {
      const bytes = codec.encode(message as never);
      expect(Buffer.compare(bytes, type.encode(message).finish())).toBe(0);
      expect(codec.decode(bytes)).toStrictEqual(message);
    });
    fc.assert(property, { seed: 1, numRuns: 10 });
  }
});

test("fields that a later release has added are passed over", () => {
  const later = protobuf.Writer.create().uint32(800).uint32(5).uint32(809).double(1).uint32(818).string("new").finish();
  expect(FRAME.decode(Buffer.concat([later, FRAME.encode(frameOf("Read"))]))).toEqual(frameOf("Read"));
});

test.each([
  { name: "is cut short", bytes: FRAME.encode(frameOf("Read")).subarray(0, 10) },
  { name: "has a field that runs past its message", bytes: Buffer.from([0x12, 2, 0x12, 2, 0x61, 0x61]) },
  { name: "has zeros for a tag", bytes: Buffer.alloc(4) },
])("a frame that $name is refused", ({ bytes }) => {
  expect(() => FRAME.decode(bytes)).toThrow();
});
