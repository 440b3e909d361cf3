import { type NetworkInterfaceInfo, networkInterfaces } from "node:os";
import { expect, test, vi } from "vitest";
import { address, peerAddress } from "../../../cli/flags/addresses.ts";

vi.mock("node:os", { spy: true });

test.each([
  { podIp: "10.1.2.3", advertised: "10.1.2.3:8529" },
  { podIp: "fd00:1::2a", advertised: "[fd00:1::2a]:8529" },
])("[$podIp]:8529 is advertised as $advertised", ({ podIp, advertised }) => {
  expect(peerAddress.format(peerAddress.parse(`[${podIp}]:8529`))).toBe(advertised);
});

test.each([
  { families: ["IPv4", "IPv6"], host: "::" },
  { families: ["IPv4"], host: "0.0.0.0" },
])("on a machine with $families, [::] is $host", ({ families, host }) => {
  const lo = families.map((family) => ({ family }) as NetworkInterfaceInfo);
  vi.mocked(networkInterfaces).mockReturnValue({ lo });
  expect(address.parse("[::]:8529")).toEqual({ host, port: 8529 });
});
