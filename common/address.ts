export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

/** Clients' connections that the kernel holds until we accept them. One that finds no room tries again after a second. */
export const BACKLOG = 4096;

export function formatAddress({ host, port }: ListenAddress): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** An address that may have been written with `ssl://`. Whoever writes that must never get plain text in its place. */
export interface Endpoint extends ListenAddress {
  readonly isTls?: boolean;
}

export function urlOf(endpoint: Endpoint): string {
  return `${endpoint.isTls ? "https" : "http"}://${formatAddress(endpoint)}`;
}
