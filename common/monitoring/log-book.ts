/** What a server keeps of its own log for `/_admin/log`: the latest messages, and the level from which it logs each topic. */

/** ArangoDB's, from the most severe. Its API also names each by its index here. */
export const SEVERITIES = ["FATAL", "ERROR", "WARNING", "INFO", "DEBUG", "TRACE"] as const;
export type Severity = (typeof SEVERITIES)[number];

/** `DEFAULT` is the level that the server was started with. */
export type LevelChange = Severity | "DEFAULT";

/** ArangoDB's, so that its tools can set them all. A message names its own in the field `topic`, or else is `general`. */
export const TOPICS: readonly string[] =
  `agency agencycomm agencystore aql arangosearch audit-authentication audit-authorization
  audit-collection audit-database audit-document audit-hotbackup audit-service audit-view authentication authorization backup
  bench cache cluster communication config crash deprecation development dump engines flush general graphs heartbeat httpclient
  libiresearch license maintenance memory queries rep-state rep-wal replication replication2 requests restore rocksdb security
  ssl startup statistics supervision syscall threads trx ttl validation v8 views`.split(/\s+/);

export type ByTopic<Level> = Readonly<Record<string, Level>>;

export function mostVerbose(levels: readonly (Severity | undefined)[]): Severity {
  return SEVERITIES.findLast((level) => levels.includes(level)) ?? "FATAL";
}

export function forAllTopics<Level>(levelOf: (topic: string) => Level): ByTopic<Level> {
  return Object.fromEntries(TOPICS.map((topic) => [topic, levelOf(topic)]));
}

/** What a message may tell about its request, under ArangoDB's names, with the field that holds it. Each can be left out. */
export const PARAMETER_FIELDS = { database: "database", url: "url", username: "user" } as const;
export type LogParameter = keyof typeof PARAMETER_FIELDS;
export const PARAMETERS = Object.keys(PARAMETER_FIELDS) as LogParameter[];

export interface LogEntry {
  /** Microseconds since 1970, raised if need be so that ids rise. Those of several processes therefore sort together. */
  readonly id: number;
  readonly topic: string;
  readonly severity: Severity;
  readonly text: string;
}

export interface LogQuestion {
  readonly changes?: ByTopic<LevelChange>;
  readonly parameters?: Readonly<Partial<Record<LogParameter, boolean>>>;
  readonly withEntries?: boolean;
}

export interface LogAnswer {
  readonly levels: ByTopic<Severity>;
  /** Those that are logged. */
  readonly parameters: readonly LogParameter[];
  /** The oldest first. */
  readonly entries: readonly LogEntry[];
}

const MAX_ENTRIES = 1024;
const MAX_TEXT_LENGTH = 2048;

export class LogBook {
  readonly #initialLevel: Severity;
  readonly #applyLevel: (level: Severity) => void;
  readonly #entries: LogEntry[] = [];
  #levels: ByTopic<Severity>;
  #parameters = PARAMETERS;

  /** `applyLevel` is told the most verbose level of any topic, beyond which no message need be put together. */
  constructor(level: Severity, applyLevel: (level: Severity) => void) {
    this.#initialLevel = level;
    this.#levels = forAllTopics(() => level);
    this.#applyLevel = applyLevel;
  }

  wants(topic: string, severity: Severity): boolean {
    return SEVERITIES.indexOf(severity) <= SEVERITIES.indexOf(this.#levels[topic] ?? this.#initialLevel);
  }

  /** A message's fields, less the parameters that are turned off. */
  shown(fields: Record<string, unknown>): Record<string, unknown> {
    const hidden: string[] = PARAMETERS.filter((name) => !this.#parameters.includes(name)).map(
      (name) => PARAMETER_FIELDS[name],
    );
    return Object.fromEntries(Object.entries(fields).filter(([field]) => !hidden.includes(field)));
  }

  add(wallMicros: number, topic: string, severity: Severity, text: string): void {
    const id = Math.max(wallMicros, (this.#entries.at(-1)?.id ?? 0) + 1);
    // A slice would keep the whole of a long text alive.
    const kept = text.length > MAX_TEXT_LENGTH ? [...text.slice(0, MAX_TEXT_LENGTH), "…"].join("") : text;
    if (this.#entries.push({ id, topic, severity, text: kept }) > MAX_ENTRIES) this.#entries.shift();
  }

  answer({ changes = {}, parameters = {}, withEntries }: LogQuestion): LogAnswer {
    for (const [topic, change] of Object.entries(changes)) {
      this.#levels = { ...this.#levels, [topic]: change === "DEFAULT" ? this.#initialLevel : change };
    }
    this.#applyLevel(mostVerbose(Object.values(this.#levels)));
    this.#parameters = PARAMETERS.filter((name) => parameters[name] ?? this.#parameters.includes(name));
    return { levels: this.#levels, parameters: this.#parameters, entries: withEntries ? [...this.#entries] : [] };
  }
}
