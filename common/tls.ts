/** What a server needs to speak TLS. A cluster speaks it on every link between its roles and to its clients, or on none. */
import { checkServerIdentity, createSecureContext, type SecureContext } from "node:tls";

/** Read from files that the operator may replace. Connections that are open keep what they began with. */
export interface Renewable<T> {
  readonly current: T;
  onRenewal(listener: (renewed: T) => void): void;
  /** Reads the files again. If that fails, it rejects, and `current` stays. A copy in another thread lacks this. */
  renew?(): Promise<void>;
}

/** A certificate chain and its private key, as PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** Which peers to trust. Absent, they are those that a public authority signed, for the host at which they are reached. */
export interface TrustTerms {
  readonly ca: string | undefined;
  readonly peerName: string | undefined;
}

export interface Certificates {
  readonly identity: Identity;
  readonly terms: TrustTerms;
  /** Holds the authorities that may sign a peer's certificate. */
  readonly trust: SecureContext;
  /** Whether a peer's certificate has the right name. A renewal does not change the rule. */
  readonly checkName: typeof checkServerIdentity;
}

export type Tls = Renewable<Certificates>;

export function certificatesOf(identity: Identity, terms: TrustTerms): Certificates {
  return {
    identity,
    terms,
    trust: createSecureContext({ ca: terms.ca }),
    checkName: (reachedAt, presented) => checkServerIdentity(terms.peerName ?? reachedAt, presented),
  };
}
