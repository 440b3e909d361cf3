/**
 * The string formats of JSON Schema's draft 4. As the draft asks, any other `format` allows every value.
 *
 * Each check takes linear time, and repeats no group over a long text, which would overflow the stack.
 */
import { isIPv4, isIPv6 } from "node:net";

export const FORMATS: Readonly<Record<string, (text: string) => boolean>> = {
  "date-time": isDateTime,
  email: isEmail,
  hostname: isHostname,
  ipv4: isIPv4,
  ipv6: isBareIPv6,
  uri: isUri,
};

const DATE_TIME =
  /^(\d{4})-(\d\d)-(\d\d)T([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.\d+)?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d))$/i;
const MINUTES_PER_DAY = 24 * 60;
const LONGEST_HOSTNAME = 253;
const LABEL = /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/i;
const DOTTED_ATOMS = /^(?!\.|.*\.\.|.*\.$)[\w.!#$%&'*+/=?^`{|}~-]+$/;
const URI = /^[a-z][a-z\d+.-]*:(?:\/\/([^/?#]*))?([^#]*)#?(.*)$/is;
const URI_TEXT = /^[\w.~!$&'()*+,;=%:@/?-]*$/;
const AUTHORITY = /^(?:[\w.~!$&'()*+,;=%:-]*@)?(?:\[([^\]]*)\]|[\w.~!$&'()*+,;=%-]*)(?::\d*)?$/;
const FUTURE_ADDRESS = /^v[\da-f]+\.[\w.~!$&'()*+,;=:-]+$/i;

/** RFC 3339. A leap second can only end a day of UTC. */
function isDateTime(text: string): boolean {
  const match = DATE_TIME.exec(text);
  if (match === null) return false;
  const part = (group: number): number => Number(match[group] ?? 0);
  const date = new Date(0);
  date.setUTCFullYear(part(1), part(2) - 1, part(3));
  if (date.getUTCMonth() !== part(2) - 1) return false;
  const offset = (match[7] === "-" ? -1 : 1) * (60 * part(8) + part(9));
  return part(6) < 60 || (60 * part(4) + part(5) - offset + 1) % MINUTES_PER_DAY === 0;
}

/** The `addr-spec` of RFC 5322, without comments. */
function isEmail(text: string): boolean {
  const at = text.lastIndexOf("@");
  const [local, domain] = [text.slice(0, Math.max(at, 0)), text.slice(at + 1)];
  const isQuoted = local.startsWith('"') && /^"[\t !#-[\]-~]*"$/.test(local.replace(/\\[\t -~]/g, "x"));
  return (isQuoted || DOTTED_ATOMS.test(local)) && (DOTTED_ATOMS.test(domain) || /^\[[!-Z^-~]*\]$/.test(domain));
}

/** RFC 1034, where a label may also start with a digit. */
function isHostname(text: string): boolean {
  return text.length <= LONGEST_HOSTNAME && text.split(".").every((label) => LABEL.test(label));
}

/** Node.js would also take a zone, as in `fe80::1%eth0`. */
function isBareIPv6(text: string): boolean {
  return !text.includes("%") && isIPv6(text);
}

/** RFC 3986: with a scheme, and in ASCII. */
function isUri(text: string): boolean {
  const [whole, authority = "", pathAndQuery = "", fragment = ""] = URI.exec(text) ?? [];
  const [host, address] = AUTHORITY.exec(authority) ?? [];
  if (whole === undefined || host === undefined || /%(?![\da-f]{2})/i.test(text)) return false;
  if (address !== undefined && !isBareIPv6(address) && !FUTURE_ADDRESS.test(address)) return false;
  return URI_TEXT.test(pathAndQuery) && URI_TEXT.test(fragment);
}
