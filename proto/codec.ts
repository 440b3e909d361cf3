import protobuf from "protobufjs/light.js";
import { MiB } from "../common/limits.ts";
import { DESCRIPTOR } from "./generated/descriptor.ts";
import type { Messages, Methods } from "./generated/messages.ts";
import { compileMessages, type MessageCode } from "./message-code.ts";

export interface Codec<T> {
  encode(message: T): Uint8Array;
  decode(bytes: Uint8Array): T;
}

export type Method = keyof Methods;
export type RequestOf<M extends Method> = Methods[M]["request"];
export type ReplyOf<M extends Method> = Methods[M]["reply"];

export interface MethodCodec<M extends Method> {
  readonly request: Codec<RequestOf<M>>;
  readonly reply: Codec<ReplyOf<M>>;
}

const root = protobuf.Root.fromJSON({ nested: DESCRIPTOR });
root.resolveAll();

const CODE = compileMessages(root.nestedArray.filter((member) => member instanceof protobuf.Type));

const LARGEST_SPARE_BYTES = 4 * MiB;

/** A new writer starts with a tiny buffer, and allocates several more on its way to the size of a document. */
let spare: protobuf.Writer | undefined;

function encode(code: MessageCode, message: object): Uint8Array {
  const writer = spare ?? protobuf.Writer.create();
  // One that is left in the middle of a message is not used again.
  spare = undefined;
  const bytes = code.write(writer, message).finish();
  if (bytes.length <= LARGEST_SPARE_BYTES) spare = writer.reset();
  return bytes;
}

/** The `bytes` fields of a decoded message share memory with the input. */
export function codecOf<N extends keyof Messages>(name: N): Codec<Messages[N]> {
  const code = CODE[name] as MessageCode;
  return {
    encode: (message) => encode(code, message),
    decode: (bytes) => code.read(protobuf.Reader.create(bytes), bytes.length) as Messages[N],
  };
}

const methods = new Map<string, unknown>();
for (const service of root.nestedArray) {
  if (!(service instanceof protobuf.Service)) continue;
  for (const { name, requestType, responseType } of service.methodsArray) {
    methods.set(name, {
      request: codecOf(requestType as keyof Messages),
      reply: codecOf(responseType as keyof Messages),
    });
  }
}

export function methodCodec<M extends Method>(method: M): MethodCodec<M> {
  return methods.get(method) as MethodCodec<M>;
}
