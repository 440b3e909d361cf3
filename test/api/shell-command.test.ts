/** `zutano shell` as a process: its flags, scripts, input and exit status. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { spawnZutano } from "../support/zutano.ts";

const cluster = useCluster({ dbservers: 1, rootPassword: "sesame" });

const FILES = {
  "jobs/main.js": `#!/usr/bin/env zutano
    const { db } = require("@arangodb");
    const fs = require("fs");
    fs.write(fs.join(__dirname, "out.txt"), require("./lib").describe(ARGUMENTS));
    console.log("%s in %s", fs.read("jobs/out.txt"), fs.listTree("jobs"));`,
  "jobs/lib.js": `exports.describe = (words) => [require("internal").db._name(), require("./n.json").n, ...words].join();`,
  "jobs/n.json": '{ "n": 1 }',
  "fails.js": `print("before");\ndb._document("no/such");\nprint("after");`,
  "broken.js": "print(1);\nprint(2 3);",
  secret: "not the cluster's",
  ".arangosh.rc": "global.fromStartup = 7;",
};

const home = mkdtempSync(join(tmpdir(), "zutano-shell-"));
mkdirSync(join(home, "jobs"));
for (const [name, text] of Object.entries(FILES)) writeFileSync(join(home, name), text);
afterAll(() => rmSync(home, { recursive: true }));

const code = (text: string): string[] => ["--javascript.execute-string", text];

const cases: { name: string; args?: string[]; input?: string; status: number; output: string | RegExp }[] = [
  {
    name: "a script has its arguments, its own modules, and files",
    args: ["--quiet", "--console.colors", "false", "--javascript.execute", "jobs/main.js", "--", "--all", "7"],
    status: 0,
    output: /^\[\d+\] INFO _system,1,--all,7 in \[ "", "lib.js", "main.js", "n.json", "out.txt" \]\n$/,
  },
  {
    name: "an uncaught error ends a script, and names only the user's lines",
    args: ["--javascript.execute", "fails.js"],
    status: 1,
    output: /^before\nArangoError 1203: .*\n +at \S+fails\.js:2:4\n$/,
  },
  {
    name: "a syntax error is shown in its place",
    args: ["--javascript.execute", "broken.js"],
    status: 1,
    output: /^\S+broken\.js:2\nprint\(2 3\);\n +\^\nSyntaxError/,
  },
  {
    name: "a rejected promise fails",
    args: code("Promise.reject(new Error('late'))"),
    status: 1,
    output: /^Error: late/,
  },
  {
    name: "all output arrives before an exit",
    args: code("for (let i = 0; i < 9000; i++) print('x'.repeat(99)); print('end'); process.exit(3)"),
    status: 3,
    output: /^(x{99}\n){9000}end\n$/,
  },
  {
    name: "the late answer to a request that timed out is not taken for the next one's",
    args: code(`
      arango.timeout(0.05);
      try { db._query("RETURN [SLEEP(0.5)]"); } catch (error) { print(error.errorNum); }
      arango.timeout(60);
      print(db._query("RETURN SLEEP(0.6) || 2").next());`),
    status: 0,
    output: "2003\n2\n",
  },
  {
    name: "a reconnection that fails keeps the connection",
    args: code(`
      try { arango.reconnect(arango.getEndpoint(), "_system", "nobody", "x"); } catch (error) { print(error.code); }
      print(arango.connectedUser(), db._databases().length);`),
    status: 0,
    output: "401\nroot 1\n",
  },
  {
    name: "piped input is read by the statement, and goes on after an error",
    input: "[fromStartup,\n2].join(\n)\nvar x = 1\nmissing\nstop_pretty_print()\n{ a: x }\nquit\nprint('unread')\n",
    status: 1,
    output: '7,2\nReferenceError: missing is not defined\n{ "a" : 1 }\n',
  },
  { name: "piped input must not end in mid-statement", input: "if (true) {\n", status: 1, output: /Unexpected end/ },
  {
    name: "a wrong password",
    args: ["--server.password", "", ...code("print(1)")],
    status: 1,
    output: /^error: not auth/,
  },
  {
    name: "arangosh's flags that change nothing are accepted, and a topic's level is not the general one",
    args: [
      "-c",
      "none",
      "--log.level",
      "warning",
      "--log",
      "v8=trace",
      "--javascript.files-allowlist",
      ".*",
      ...code("console.log(1); print(2)"),
    ],
    status: 0,
    output: "2\n",
  },
  { name: "a script cannot be confined", args: ["--javascript.harden"], status: 1, output: /harden is not supported/ },
  { name: "a check runs nothing", args: ["--javascript.check-syntax", "fails.js"], status: 0, output: "" },
  {
    name: "a check finds an error",
    args: ["--javascript.check-syntax", "broken.js"],
    status: 1,
    output: /broken\.js:2/,
  },
  {
    name: "a wrong secret is not made up for by the password",
    args: ["--server.jwt-secret-keyfile", "secret"],
    status: 1,
    output: /check the JWT/,
  },
  { name: "a missing database", args: ["--server.database", "no"], status: 1, output: /^error: database not found/ },
  {
    name: "a missing script",
    args: ["--javascript.execute", "no.js"],
    status: 1,
    output: "error: there is no file no.js\n",
  },
];

test.each(cases)("$name", async ({ args = [], input = "", status, output }) => {
  const shell = spawnZutano(["shell", "--server.endpoint", cluster.urls[0] ?? "", ...args], {
    cwd: home,
    env: { HOME: home, ZUTANO_SERVER_PASSWORD: "sesame", INPUT: input },
    launcher: ["sh", "-c", 'printf %s "$INPUT" | "$@" 2>&1', "sh"],
  });
  const exit = await shell.ended;
  if (typeof output === "string") expect(shell.output).toBe(output);
  else expect(shell.output).toMatch(output);
  expect(exit.code).toBe(status);
});

test("the cluster's secret, or a token, takes the place of a password", async () => {
  writeFileSync(join(home, "real-secret"), `${cluster.secret}\n`);
  const { jwt } = await cluster.client().ok("POST", "/_open/auth", { username: "root", password: "sesame" });
  for (const login of [
    ["--server.jwt-secret-keyfile", "real-secret"],
    ["--server.jwt-token", String(jwt)],
  ]) {
    for (const command of [
      ["shell", ...code("db._databases()")],
      ["export", "--query", "RETURN 1", "--overwrite"],
    ]) {
      const run = spawnZutano([...command, "--server.endpoint", cluster.urls[0] ?? "", ...login], { cwd: home });
      expect((await run.ended).code, run.output).toBe(0);
    }
  }
});
