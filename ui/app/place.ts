/** Where the user is, kept in the URL's fragment as `#/<database>/<page>/<item>/<part>`. */
import { useEffect, useState } from "preact/hooks";

export const PAGES = ["nodes", "shards", "collections", "query", "graphs"] as const;
export type Page = (typeof PAGES)[number];

export interface Place {
  readonly database: string | undefined;
  readonly page: Page;
  readonly item: string | undefined;
  readonly part: string | undefined;
}

export function linkTo(database: string, page: Page, ...rest: readonly string[]): string {
  return `#/${[database, page, ...rest].map(encodeURIComponent).join("/")}`;
}

export function goTo(...place: Parameters<typeof linkTo>): void {
  location.hash = linkTo(...place);
}

export function usePlace(): Place {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, database, page, item, part] = hash.split("/").map(decoded);
  return { database, page: PAGES.find((each) => each === page) ?? "nodes", item, part };
}

function decoded(segment: string): string | undefined {
  try {
    return decodeURIComponent(segment) || undefined;
  } catch {
    return segment;
  }
}
