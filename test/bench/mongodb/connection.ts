/**
 * One connection in MongoDB's wire protocol, with one command in flight.
 *
 * The load generator shares the cores with the servers, and there is no wrk for MongoDB. A driver's work for each
 * command (choosing a server, pooling, sessions, monitoring) would be taken from them, so this does none of it.
 */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { type Document, deserialize, serialize } from "bson";
import { LOOPBACK_HOST } from "../../../cli/local-cluster/ports.ts";

const OP_MSG = 2013;
/** The length, two ids, the operation, flags, and the kind of the first section. */
const HEAD_BYTES = 21;
const DOCUMENTS = Buffer.from("documents\0");

export class CommandError extends Error {
  readonly reply: Document;

  constructor(reply: Document) {
    super(JSON.stringify(reply));
    this.reply = reply;
  }
}

export class Connection {
  readonly #socket: Socket;
  #received: Buffer = Buffer.alloc(0);
  #awaited: { resolve(body: Buffer): void; reject(error: Error): void } | undefined;

  static async open(port: number): Promise<Connection> {
    const socket = connect({ host: LOOPBACK_HOST, port, noDelay: true });
    await once(socket, "connect");
    return new Connection(socket);
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    socket.on("error", (error) => this.#awaited?.reject(error));
    socket.on("close", () => this.#awaited?.reject(new Error("MongoDB closed the connection")));
  }

  /** Throws unless all of it succeeded. `documents`, for an insert, are in BSON already, one after another. */
  async run(database: string, command: Document, documents?: Buffer): Promise<Document> {
    const parts = [Buffer.alloc(HEAD_BYTES), serialize({ ...command, $db: database })];
    if (documents !== undefined) {
      const section = Buffer.from([1, 0, 0, 0, 0]);
      section.writeInt32LE(4 + DOCUMENTS.length + documents.length, 1);
      parts.push(section, DOCUMENTS, documents);
    }
    const message = Buffer.concat(parts);
    message.writeInt32LE(message.length, 0);
    message.writeInt32LE(OP_MSG, 12);

    const body = await new Promise<Buffer>((resolve, reject) => {
      this.#awaited = { resolve, reject };
      this.#socket.write(message, (error) => error && reject(error));
    });
    const reply = deserialize(body, { allowObjectSmallerThanBufferSize: true });
    if (reply.ok !== 1 || reply.writeErrors || reply.writeConcernError) throw new CommandError(reply);
    return reply;
  }

  close(): void {
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    const bytes = this.#received.length === 0 ? chunk : Buffer.concat([this.#received, chunk]);
    const isWhole = bytes.length >= HEAD_BYTES && bytes.length >= bytes.readInt32LE(0);
    this.#received = isWhole ? bytes.subarray(bytes.length) : bytes;
    if (isWhole) this.#awaited?.resolve(bytes.subarray(HEAD_BYTES));
  }
}
