/** Who uses the UI, and what they may do. The token lasts as long as the tab, and is never sent as a cookie. */
import { Database, hasStatus, path } from "../api/client.ts";

export type Level = "rw" | "ro" | "none";

export interface Session {
  /** Absent if authentication is off. */
  readonly user?: string;
  readonly token?: string;
  readonly databases: ReadonlyMap<string, Level>;
}

export const SYSTEM_DATABASE = "_system";
const TOKEN = "zutano.token";

/** Gives `undefined` if the user has to log in. */
export async function loadSession(): Promise<Session | undefined> {
  const token = storedToken();
  const db = new Database(SYSTEM_DATABASE, { token });
  try {
    if (token === undefined) {
      const { result } = await db.get<{ result: string[] }>("/_api/database/user");
      return { databases: new Map(result.map((name) => [name, "rw"])) };
    }
    // Unlike the list above, this needs no access to `_system`.
    const user = userIn(token);
    const { result } = await db.get<{ result: Record<string, Level> }>(path`/_api/user/${user}/database`);
    return { user, token, databases: new Map(Object.entries(result).filter(([, level]) => level !== "none")) };
  } catch (error) {
    if (!hasStatus(error, 401) && !hasStatus(error, 404)) throw error;
    if (storedToken() === token) {
      if (token === undefined) return undefined;
      sessionStorage.removeItem(TOKEN);
    }
    // The user may have logged in meanwhile, or authentication may be off by now.
    return loadSession();
  }
}

export async function logIn(username: string, password: string): Promise<void> {
  const db = new Database(SYSTEM_DATABASE, {});
  const { jwt } = await db.send<{ jwt: string }>("POST", "/_open/auth", { username, password }).catch((cause) => {
    throw hasStatus(cause, 401) ? new Error("wrong user name or password", { cause }) : cause;
  });
  sessionStorage.setItem(TOKEN, jwt);
}

/** Leaves nothing of the user's in the tab, neither drafts nor results. */
export function logOut(): void {
  sessionStorage.clear();
  location.reload();
}

function storedToken(): string | undefined {
  return sessionStorage.getItem(TOKEN) ?? undefined;
}

/** An access token logs in without a name, so the name is read from the session. */
function userIn(jwt: string): string {
  const base64 = (jwt.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
  const bytes = Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
  return (JSON.parse(new TextDecoder().decode(bytes)) as { preferred_username: string }).preferred_username;
}
