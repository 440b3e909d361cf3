/** Connections that carry frames: sockets in a server, queues of events in the simulator. */
export interface Network {
  /** `events.ready` is called when the link can first be written to, and `events.closed` if it never can. */
  connect(address: string, events: LinkEvents): Link;
  /** Links that come in can be written to at once. */
  listen(address: string, accept: (link: Link) => LinkEvents): Promise<Listener>;
}

export interface Listener {
  close(): void;
}

/** Delivers frames in order, and once each, until it closes. */
export interface Link {
  /** Returns false if the link is full: the frame is taken, but the next should wait for `ready`. */
  send(frame: Uint8Array): boolean;
  /** Whether to take frames from the peer. While we do not, its side of the link fills up. */
  setReading(reading: boolean): void;
  /** No events follow. */
  close(): void;
}

export interface LinkEvents {
  ready(): void;
  received(frame: Uint8Array): void;
  closed(reason: string): void;
}
