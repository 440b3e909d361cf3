/** The network over gRPC: each link is one `Transport.Exchange` stream, on a connection of its own. */
import { createHmac, timingSafeEqual } from "node:crypto";
import * as grpc from "@grpc/grpc-js";
import { messageOf, StartupError } from "../../common/errors.ts";
import { GiB, MiB } from "../../common/limits.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import type { Tls } from "../../common/tls.ts";
import { openClient, serverCredentials } from "./grpc-tls.ts";
import type { Link, LinkEvents, Listener, Network } from "./network.ts";

const asBuffer = (frame: Uint8Array): Buffer => Buffer.from(frame.buffer, frame.byteOffset, frame.length);
const asIs = (frame: Buffer): Buffer => frame;

const EXCHANGE: grpc.MethodDefinition<Uint8Array, Uint8Array> = {
  path: "/zutano.Transport/Exchange",
  requestStream: true,
  responseStream: true,
  requestSerialize: asBuffer,
  requestDeserialize: asIs,
  responseSerialize: asBuffer,
  responseDeserialize: asIs,
};

const OPTIONS: grpc.ChannelOptions = {
  "grpc.max_receive_message_length": 1 * GiB,
  "grpc.enable_channelz": 0,
  "grpc.enable_retries": 0,
  "grpc.enable_http_proxy": 0,
  "grpc.service_config_disable_resolution": 1,
  // A shared pool would remember a failed address and back off for up to two minutes.
  "grpc.use_local_subchannel_pool": 1,
  "grpc-node.max_session_memory": Number.MAX_SAFE_INTEGER,
};

/**
 * Only replies get a wide window. Node.js reads nothing from an HTTP/2 connection while a write to it is blocked, so if
 * both ends could fill the socket's buffers, both would wait for ever. Calls keep HTTP/2's 64 KiB for each round trip.
 */
const CALLER_OPTIONS: grpc.ChannelOptions = { ...OPTIONS, "grpc-node.flow_control_window": 8 * MiB };

/** Callers ping a silent server themselves. This lets a server notice a caller whose machine has vanished. */
const SERVER_OPTIONS: grpc.ServerOptions = {
  ...OPTIONS,
  "grpc.keepalive_time_ms": 60_000,
  "grpc.keepalive_timeout_ms": 60_000,
};

/** Raised whenever a message changes its meaning. Servers that differ in it would misread each other. */
const PROTOCOL = "4";
const PROTOCOL_HEADER = "zutano-protocol";
const OTHER_RELEASE =
  "the two servers are of releases that cannot work together: stop all servers, and upgrade them all";

const CALLER_PROOF = "zutano-caller";
const SERVER_PROOF = "zutano-server";

export class GrpcNetwork implements Network {
  readonly #secret: string;
  readonly #log: Logger;
  readonly #tls: Tls | undefined;
  readonly #warnedAbout = new Set<string>();

  /** Both ends of a link must hold the same secret, or both none, and the same goes for having a certificate. */
  constructor(secret: string | undefined, log: Logger, tls?: Tls) {
    this.#secret = secret ?? "";
    this.#log = log;
    this.#tls = tls;
  }

  connect(address: string, events: LinkEvents): Link {
    const client = openClient(address, this.#tls, CALLER_OPTIONS);
    const { path, requestSerialize, responseDeserialize } = EXCHANGE;
    const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, this.#prove(CALLER_PROOF));
    const link = new StreamLink(stream, () => {
      stream.cancel();
      client.close();
    });
    link.attach(events);
    // The server's headers say that it has accepted us. Nothing is sent before, so a call to a server that is down
    // is known not to have been delivered.
    stream.on("metadata", (metadata) => {
      if (!this.#isProved(metadata, SERVER_PROOF)) return link.fail("the peer does not hold the cluster's secret");
      if (speaksOurProtocol(metadata)) return link.announceReady();
      this.#warnOnce(address, OTHER_RELEASE);
      link.fail(OTHER_RELEASE);
    });
    stream.on("status", ({ code, details }) => {
      const advice = adviceOn(code, details);
      if (advice !== undefined) this.#warnOnce(address, `${details.trim()}: ${advice}`);
    });
    return link;
  }

  async listen(address: string, accept: (link: Link) => LinkEvents): Promise<Listener> {
    const server = new grpc.Server(SERVER_OPTIONS);
    const links = new Set<StreamLink>();
    const exchange = (stream: grpc.ServerDuplexStream<Uint8Array, Uint8Array>): void => {
      if (!this.#isProved(stream.metadata, CALLER_PROOF)) {
        stream.emit("error", { code: grpc.status.UNAUTHENTICATED, details: "the secret was refused" });
        return;
      }
      if (!speaksOurProtocol(stream.metadata)) {
        stream.emit("error", { code: grpc.status.FAILED_PRECONDITION, details: OTHER_RELEASE });
        return;
      }
      stream.sendMetadata(this.#prove(SERVER_PROOF));
      const link = new StreamLink(stream, () => {
        links.delete(link);
        stream.end();
      });
      links.add(link);
      link.attach(accept(link));
      stream.on("cancelled", () => link.fail("the peer hung up"));
    };
    server.addService({ exchange: EXCHANGE }, { exchange });
    // A port in use is reported below. Left to itself, the library would print it too.
    grpc.setLogVerbosity(grpc.logVerbosity.NONE);
    await new Promise<void>((resolve, reject) => {
      server.bindAsync(address, serverCredentials(this.#tls), (cause) => {
        if (cause === null) resolve();
        else reject(new StartupError(`cannot listen on ${address}: ${cause.message}`, { cause }));
      });
    });
    return {
      close() {
        // With channelz off, shutting down leaves open streams as they are.
        for (const link of links) link.fail("the server is stopping");
        server.forceShutdown();
      },
    };
  }

  #warnOnce(address: string, message: string): void {
    if (!this.#warnedAbout.has(address)) this.#log.error({ address }, message);
    this.#warnedAbout.add(address);
  }

  /** Derived from the secret, so that reading it off the wire does not let anyone sign users' tokens. */
  #proof(side: string): string {
    return createHmac("sha256", this.#secret).update(side).digest("base64url");
  }

  #prove(side: string): grpc.Metadata {
    const metadata = new grpc.Metadata();
    metadata.set(side, this.#proof(side));
    metadata.set(PROTOCOL_HEADER, PROTOCOL);
    return metadata;
  }

  #isProved(metadata: grpc.Metadata, side: string): boolean {
    const given = Buffer.from(metadata.get(side)[0] ?? "");
    const wanted = Buffer.from(this.#proof(side));
    return given.length === wanted.length && timingSafeEqual(given, wanted);
  }
}

function speaksOurProtocol(metadata: grpc.Metadata): boolean {
  return metadata.get(PROTOCOL_HEADER)[0] === PROTOCOL;
}

/** For the failures that waiting will not mend. */
function adviceOn(code: grpc.status, details: string): string | undefined {
  if (code === grpc.status.UNAUTHENTICATED) return "give every role the same --jwt-secret-file";
  if (/certificate/i.test(details)) return "check that server's certificate, and --tls.ca-file here";
  return /SSL routines/.test(details) ? "give --tls.cert-file to every role, or to none" : undefined;
}

/** What the caller's and the server's ends of a stream have in common. */
interface FrameStream extends NodeJS.EventEmitter {
  write(frame: Uint8Array): boolean;
  pause(): void;
  resume(): void;
}

class StreamLink implements Link {
  readonly #stream: FrameStream;
  readonly #hangUp: () => void;
  #events: LinkEvents | undefined;

  constructor(stream: FrameStream, hangUp: () => void) {
    this.#stream = stream;
    this.#hangUp = hangUp;
  }

  attach(events: LinkEvents): void {
    this.#events = events;
    this.#stream.on("data", (frame: Uint8Array) => {
      try {
        this.#events?.received(frame);
      } catch (error) {
        this.fail(`unreadable frame: ${messageOf(error)}`);
      }
    });
    this.#stream.on("drain", () => this.announceReady());
    this.#stream.on("error", (error: Error) => this.fail(error.message));
    this.#stream.on("end", () => this.fail("the connection was closed"));
  }

  announceReady(): void {
    this.#events?.ready();
  }

  fail(reason: string): void {
    const events = this.#events;
    this.close();
    events?.closed(reason);
  }

  send(frame: Uint8Array): boolean {
    return this.#events !== undefined && this.#stream.write(frame);
  }

  setReading(reading: boolean): void {
    if (reading) this.#stream.resume();
    else this.#stream.pause();
  }

  close(): void {
    if (this.#events === undefined) return;
    this.#events = undefined;
    this.#hangUp();
  }
}
