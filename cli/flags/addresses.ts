/** Network addresses as people write them: `HOST:PORT`, `[::1]:PORT`, or an ArangoDB endpoint. */
import { BlockList, isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import { InvalidArgumentError } from "commander";
import { type Endpoint, formatAddress, type ListenAddress, urlOf } from "../../common/address.ts";
import { port, type ValueType } from "./value-types.ts";

export const host: ValueType<string> = {
  placeholder: "HOST",
  parse(text) {
    const bare = text.replace(/^\[(.*)\]$/, "$1");
    // It stands for all addresses of both kinds, and cannot be listened on where the kernel has no IPv6.
    if (bare === "::" && !hasIpv6()) return "0.0.0.0";
    if (isIP(bare) !== 0 || /^\w[\w.-]*$/.test(text)) return bare.toLowerCase();
    throw new InvalidArgumentError("Expected a host name or an IP address.");
  },
  format: (name) => name,
};

function hasIpv6(): boolean {
  return Object.values(networkInterfaces()).some((addresses) => addresses?.some(({ family }) => family === "IPv6"));
}

const TLS_SCHEME = /^(ssl|https|http\+ssl):\/\//i;

/** For a port that is always plain text. */
export const address: ValueType<ListenAddress> = {
  placeholder: "HOST:PORT",
  parse(text) {
    // Whoever writes ssl:// expects encryption, and must not get plain text in its place.
    if (TLS_SCHEME.test(text)) throw new InvalidArgumentError("This port does not speak TLS.");
    const [, name, digits] = /^(?:(?:tcp|http|http\+tcp):\/\/)?(\[.*\]|[^:]+):(\d+)\/?$/i.exec(text) ?? [];
    if (name === undefined || digits === undefined) {
      throw new InvalidArgumentError("Expected HOST:PORT, such as 127.0.0.1:8529 or [::1]:8529.");
    }
    return { host: host.parse(name), port: port.parse(digits) };
  },
  format: formatAddress,
};

export const endpoint: ValueType<Endpoint> = {
  placeholder: address.placeholder,
  parse: (text) =>
    TLS_SCHEME.test(text) ? { ...address.parse(text.replace(TLS_SCHEME, "tcp://")), isTls: true } : address.parse(text),
  format: (value) => (value.isTls ? "ssl://" : "") + formatAddress(value),
};

/** An address that others connect to. */
export const peerAddress: ValueType<Endpoint> = {
  ...endpoint,
  parse(text) {
    const value = endpoint.parse(text);
    if (isWildcard(value.host)) throw new InvalidArgumentError("Nobody can connect to a wildcard address.");
    return value;
  },
};

export const etcdUrl: ValueType<string> = {
  placeholder: "URL",
  parse: (text) => urlOf(peerAddress.parse(text)),
  format: (url) => url,
};

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function isLoopback(name: string): boolean {
  return name === "localhost" || (isIP(name) !== 0 && LOOPBACK.check(name, isIP(name) === 6 ? "ipv6" : "ipv4"));
}

function isWildcard(name: string): boolean {
  return isIP(name) !== 0 && /^[0.:]+$/.test(name);
}

/** Where others find a server that listens on `listen`, unless `--advertise` says otherwise. */
export function reachableAt(listen: ListenAddress): ListenAddress {
  return isWildcard(listen.host) ? { host: hostname(), port: listen.port } : listen;
}

/** As a browser writes it in `Origin`, or `*` for any. */
export const webOrigin: ValueType<string> = {
  placeholder: "ORIGIN",
  parse(value) {
    if (value === "*" || value === "all") return "*";
    const url = URL.canParse(value) ? new URL(value) : undefined;
    if (url !== undefined && url.href === `${url.origin}/`) return url.origin;
    throw new InvalidArgumentError("Expected an origin without a path, such as https://app.example:8443, or *.");
  },
  format: (value) => value,
};
