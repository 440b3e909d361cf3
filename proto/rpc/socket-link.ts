import type { Socket } from "node:net";
import { messageOf } from "../../common/errors.ts";
import { GiB } from "../../common/limits.ts";
import type { Link, LinkEvents } from "./network.ts";

const LENGTH_BYTES = 4;
const MAX_FRAME_BYTES = 1 * GiB;

/** Frames over a socket, each after its length as four big-endian bytes. */
export class SocketLink implements Link {
  readonly #socket: Socket;
  #events: LinkEvents | undefined;
  /** What has come of the next frames, and how much must before any is whole. */
  #chunks: Buffer[] = [];
  #bytes = 0;
  #neededBytes = LENGTH_BYTES;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** From now on it is told of the socket's end. */
  attach(events: LinkEvents): void {
    this.#events = events;
    // A name with several addresses fails with an error that has only a code.
    this.#socket.on("error", (error: NodeJS.ErrnoException) => this.fail(error.message || String(error.code)));
    this.#socket.on("close", () => this.fail("the connection was closed"));
  }

  /** Called once the greetings are over, with what came after the peer's. */
  open(rest: Buffer): void {
    this.#socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    this.#socket.on("drain", () => this.#events?.ready());
    this.#receive(rest);
  }

  send(frame: Uint8Array): boolean {
    if (this.#events === undefined) return false;
    const bytes = Buffer.allocUnsafe(LENGTH_BYTES + frame.length);
    bytes.writeUInt32BE(frame.length);
    bytes.set(frame, LENGTH_BYTES);
    return this.#socket.write(bytes);
  }

  setReading(reading: boolean): void {
    if (reading) this.#socket.resume();
    else this.#socket.pause();
  }

  fail(reason: string): void {
    const events = this.#events;
    this.close();
    events?.closed(reason);
  }

  close(): void {
    this.#events = undefined;
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if (this.#bytes < this.#neededBytes) return;
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    try {
      while (this.#events !== undefined) {
        this.#neededBytes = LENGTH_BYTES + (rest.length < LENGTH_BYTES ? 0 : rest.readUInt32BE());
        if (this.#neededBytes > MAX_FRAME_BYTES) throw new Error(`it has ${this.#neededBytes} bytes`);
        if (rest.length < this.#neededBytes) break;
        this.#events.received(rest.subarray(LENGTH_BYTES, this.#neededBytes));
        rest = rest.subarray(this.#neededBytes);
      }
    } catch (error) {
      this.fail(`unreadable frame: ${messageOf(error)}`);
    }
    this.#chunks = rest.length === 0 ? [] : [rest];
    this.#bytes = rest.length;
  }
}
