import { expect, test } from "vitest";
import type { AccessLevel } from "../../common/plan/records.ts";
import { newUser } from "../../coordinator/auth/accounts.ts";
import { collectionLevel, withCollectionGrant, withDatabaseGrant } from "../../coordinator/auth/permissions.ts";

interface Case {
  readonly name: string;
  /** By `database` or `database/collection`. */
  readonly grants: Readonly<Record<string, AccessLevel>>;
  readonly on?: string;
  readonly want: AccessLevel;
}

const cases: readonly Case[] = [
  { name: "a new user has no access", grants: {}, want: "none" },
  { name: "a collection follows its database", grants: { shop: "ro" }, want: "ro" },
  { name: "a database follows the wildcard", grants: { "*": "rw" }, want: "rw" },
  { name: "a database follows _system", grants: { _system: "ro", "*": "none" }, want: "ro" },
  { name: "a database's own grant beats the wildcard", grants: { "*": "rw", shop: "none" }, want: "none" },
  { name: "a collection's own grant can raise", grants: { shop: "ro", "shop/orders": "rw" }, want: "rw" },
  { name: "a collection's own grant can lower", grants: { shop: "rw", "shop/orders": "none" }, want: "none" },
  { name: "a collection's grant needs access to the database", grants: { "shop/orders": "rw" }, want: "none" },
  { name: "the collection wildcard can raise", grants: { shop: "ro", "shop/*": "rw" }, want: "rw" },
  { name: "the collection wildcard cannot lower", grants: { shop: "rw", "shop/*": "ro" }, want: "rw" },
  { name: "system collections ignore it", grants: { shop: "ro", "shop/*": "rw" }, on: "shop/_graphs", want: "ro" },
  { name: "administrators read _users", grants: { _system: "rw" }, on: "_system/_users", want: "ro" },
  { name: "nobody else does", grants: { _system: "ro" }, on: "_system/_users", want: "none" },
];

test.each(cases)("$name", ({ grants, on = "shop/orders", want }) => {
  let user = newUser("ann", "");
  for (const [target, level] of Object.entries(grants)) {
    const [database = "", collection] = target.split("/");
    user = collection
      ? withCollectionGrant(user, database, collection, level)
      : withDatabaseGrant(user, database, level);
  }
  const [database = "", collection = ""] = on.split("/");
  expect(collectionLevel({ kind: "user", user }, database, collection)).toBe(want);
});
