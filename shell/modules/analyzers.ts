/** `@arangodb/analyzers` */
import { type Attributes, path, queryString } from "../client.ts";
import type { ArangoDatabase } from "../database/database.ts";
import { unless } from "../errors.ts";
import type { PrintContext } from "../printing/inspect.ts";

class ArangoAnalyzer {
  readonly #definition: Attributes;

  constructor(definition: Attributes) {
    this.#definition = definition;
  }

  name(): unknown {
    return this.#definition.name;
  }

  type(): unknown {
    return this.#definition.type;
  }

  properties(): unknown {
    return this.#definition.properties;
  }

  features(): unknown {
    return this.#definition.features;
  }

  _PRINT(context: PrintContext): void {
    context.output += `[ArangoAnalyzer "${this.name()}" (type ${this.type()})]`;
  }
}

export function analyzersModule(db: ArangoDatabase) {
  return {
    /** As in arangosh, it returns the plain definition. */
    save: (name: string, type: string, properties?: unknown, features?: unknown): Attributes =>
      db._client.call("POST", "/_api/analyzer", { name, type, properties, features }),
    analyzer: (name: string): ArangoAnalyzer | null =>
      unless("ARANGO_DOCUMENT_NOT_FOUND", null, () => new ArangoAnalyzer(db._client.call("GET", analyzerPath(name)))),
    toArray: (): ArangoAnalyzer[] =>
      db._client.result<Attributes[]>("GET", "/_api/analyzer").map((definition) => new ArangoAnalyzer(definition)),
    remove: (name: string, force?: boolean): void =>
      void db._client.call("DELETE", analyzerPath(name) + queryString({ force })),
  };
}

function analyzerPath(name: string): string {
  return path`/_api/analyzer/${name}`;
}
