/**
 * Turns a server's `--tls.*` flags into its certificates.
 *
 * A server that its peers would refuse does not start. We find that out by shaking hands with ourselves, in memory, so
 * that the verdict on chain, purpose and name is OpenSSL's own, and the same that a peer would reach.
 */
import { X509Certificate } from "node:crypto";
import { duplexPair } from "node:stream";
import { connect, createServer } from "node:tls";
import type { Endpoint } from "../../common/address.ts";
import { messageOf, StartupError } from "../../common/errors.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import { type Certificates, certificatesOf, type Tls } from "../../common/tls.ts";
import { endpoint } from "../flags/addresses.ts";
import type { Values } from "../flags/flag.ts";
import { TLS_FLAGS } from "../flags/tls.ts";
import { readAuthorities, readCertificates, readIdentity } from "./pem-files.ts";
import { renewedOnSighup } from "./renewal.ts";

export type TlsSettings = Values<typeof TLS_FLAGS>;

const CERT_FLAG = TLS_FLAGS.certFile.name;
const WARN_BEFORE_EXPIRY_MS = 14 * 86_400_000;

/** Refuses whatever asks for TLS of a server that has no certificate. */
export function requireCertificateFor(settings: TlsSettings, endpoints: readonly (Endpoint | undefined)[]): void {
  if (settings.certFile !== undefined) return;
  const flag = (["keyFile", "caFile", "peerName"] as const).find((key) => settings[key] !== undefined);
  if (flag !== undefined) throw new StartupError(`${TLS_FLAGS[flag].name} needs ${CERT_FLAG}, which turns TLS on`);
  const secure = endpoints.find((each) => each?.isTls);
  if (secure !== undefined) throw new StartupError(`${endpoint.format(secure)} needs ${CERT_FLAG}, which turns TLS on`);
}

/** Nothing if TLS is off. `host` is where the peers reach this server. */
export async function openTls(settings: TlsSettings, host: string, log: Logger): Promise<Tls | undefined> {
  const { certFile } = settings;
  if (certFile === undefined) return undefined;
  const load = async (): Promise<Certificates> => {
    const certificates = await loadCertificates({ ...settings, certFile }, host);
    const { validTo } = new X509Certificate(certificates.identity.cert);
    if (Date.parse(validTo) - Date.now() < WARN_BEFORE_EXPIRY_MS) log.warn({ validTo }, "the certificate expires soon");
    return certificates;
  };
  return renewedOnSighup("certificates", load, log);
}

export async function loadCertificates(
  { certFile, keyFile, caFile, peerName }: TlsSettings & { readonly certFile: string },
  host: string,
): Promise<Certificates> {
  const identity = readIdentity({ flag: CERT_FLAG, path: certFile }, TLS_FLAGS.keyFile.name, keyFile);
  const own = new X509Certificate(identity.cert);
  // A certificate that signs itself can only work if all servers share it, and then it is their authority.
  const ca = readAuthorities(TLS_FLAGS.caFile.name, caFile) ?? (own.verify(own.publicKey) ? identity.cert : undefined);
  const certificates = certificatesOf(identity, { ca, peerName });
  try {
    await shakeHands(certificates, host);
  } catch (cause) {
    const refused = `the other servers would refuse the certificate in ${certFile}: ${messageOf(cause)}`;
    throw new StartupError(refused + adviceOn(cause), { cause });
  }
  return certificates;
}

/** A name that the certificate has, for servers that all share it. */
export function firstNameIn(certFile: string): string | undefined {
  const [{ subjectAltName = "", subject = "" }] = readCertificates({ flag: CERT_FLAG, path: certFile });
  return (/(?:^|, )(?:DNS|IP Address):([^,]+)/.exec(subjectAltName) ?? /^CN=([\w*.-]+)$/m.exec(subject))?.[1];
}

async function shakeHands({ identity, trust, checkName }: Certificates, host: string): Promise<void> {
  const [near, far] = duplexPair();
  try {
    await new Promise<void>((resolve, reject) => {
      createServer(identity).on("tlsClientError", reject).emit("connection", far);
      const options = { socket: near, host, secureContext: trust, checkServerIdentity: checkName };
      connect({ ...options, rejectUnauthorized: true }, resolve).on("error", reject);
    });
  } finally {
    near.destroy();
    far.destroy();
  }
}

function adviceOn(error: unknown): string {
  const { code = "" } = error as NodeJS.ErrnoException;
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") return `. Change --advertise, or give ${TLS_FLAGS.peerName.name}.`;
  return /ISSUER|LEAF_SIGNATURE|SELF_SIGNED/.test(code) ? `. Give its authority in ${TLS_FLAGS.caFile.name}.` : "";
}
