/**
 * Compiles a function to write each type of message, and one to read it. protobufjs does the wire format below them.
 *
 * Its own functions leave out of a decoded message the fields that are at their defaults. Messages of one type then have
 * many shapes, and V8 is slow both to make them and in all code that looks at them. Ours have every field, in one order.
 */
import protobuf from "protobufjs/light.js";

export interface MessageCode {
  write(writer: protobuf.Writer, message: unknown): protobuf.Writer;
  /** Reads from the reader's position up to `end`. */
  read(reader: protobuf.Reader, end: number): unknown;
}

const WIRE_TYPES = { varint: 0, fixed64: 1, delimited: 2 } as const;

/** For each scalar: how it travels, its default as source text, and a test that `value` is another. */
const SCALARS: Readonly<Record<string, { wireType: number; zero: string; isSet: string }>> = {
  double: { wireType: WIRE_TYPES.fixed64, zero: "0", isSet: "!Object.is(value, 0)" },
  uint32: { wireType: WIRE_TYPES.varint, zero: "0", isSet: "value !== 0" },
  bool: { wireType: WIRE_TYPES.varint, zero: "false", isSet: "value !== false" },
  string: { wireType: WIRE_TYPES.delimited, zero: '""', isSet: 'value !== ""' },
  bytes: { wireType: WIRE_TYPES.delimited, zero: "NO_BYTES", isSet: "value.length > 0" },
};

/** How one field is written and read, as source text. */
interface FieldCode {
  readonly name: string;
  readonly zero: string;
  /** Writes `value`. */
  readonly write: string;
  /** The case of a switch on the tag, which reads into the variable `$name`. */
  readonly read: string;
}

/** By the name of the type. Only names from the .proto files enter the code. */
export function compileMessages(types: readonly protobuf.Type[]): Readonly<Record<string, MessageCode>> {
  const exported = types.map(({ name }) => `${name}: { write: write${name}, read: read${name} }`);
  const source = `${types.map(messageSource).join("\n")}\nreturn { ${exported.join(", ")} };`;
  return new Function("NO_BYTES", source)(Buffer.alloc(0));
}

function messageSource({ name, fieldsArray }: protobuf.Type): string {
  const fields = fieldsArray.toSorted((a, b) => a.id - b.id).map(fieldCode);
  return `
    function write${name}(writer, message) {
      ${fields.map((field) => `{ const value = message.${field.name}; if (value != null) ${field.write} }`).join("\n")}
      return writer;
    }
    function read${name}(reader, end) {
      ${fields.map((field) => `let $${field.name} = ${field.zero};`).join("\n")}
      while (reader.pos < end) {
        const tag = reader.uint32();
        switch (tag) {
          ${fields.map((field) => `${field.read} break;`).join("\n")}
          default: reader.skipType(tag & 7, 0, tag >>> 3);
        }
      }
      if (reader.pos !== end) throw new RangeError("a ${name} does not end where it should");
      return { ${fields.map((field) => `${field.name}: $${field.name}`).join(", ")} };
    }`;
}

function fieldCode({ id, name, type, resolvedType, repeated, partOf: isOptional }: protobuf.Field): FieldCode {
  const method = resolvedType instanceof protobuf.Enum ? "uint32" : type;
  const scalar = SCALARS[method];
  const wireType = scalar?.wireType ?? WIRE_TYPES.delimited;
  if (repeated && wireType !== WIRE_TYPES.delimited) {
    const tag = id * 8 + WIRE_TYPES.delimited;
    const write = `if (value.length > 0) writer.uint32(${tag}).${method}s(value);`;
    return { name, zero: "[]", write, read: `case ${tag}: reader.${method}s($${name});` };
  }

  const tag = id * 8 + wireType;
  const write = (value: string): string =>
    scalar
      ? `writer.uint32(${tag}).${method}(${value});`
      : `write${type}(writer.uint32(${tag}).fork(), ${value}).ldelim();`;
  const read = scalar ? `reader.${method}()` : `read${type}(reader, reader.uint32() + reader.pos)`;
  if (repeated) {
    const writeAll = `for (let i = 0; i < value.length; i++) ${write("value[i]")}`;
    return { name, zero: "[]", write: writeAll, read: `case ${tag}: $${name}.push(${read});` };
  }
  const implied = isOptional ? undefined : scalar;
  return {
    name,
    zero: implied?.zero ?? "undefined",
    write: implied ? `if (${implied.isSet}) ${write("value")}` : write("value"),
    read: `case ${tag}: $${name} = ${read};`,
  };
}
