import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { runInThisContext, Script } from "node:vm";
import { VERSION } from "../../common/version.ts";
import { createEnvironment, type Environment } from "../../shell/environment.ts";
import { ArangoError } from "../../shell/errors.ts";
import { CommandFailed, jwtIn, passwordIn, secured, trustIn, withTlsAdvice } from "../client/connection.ts";
import { openLogFiles } from "../client/log-files.ts";
import type { ShellSettings } from "../commands/shell.ts";
import { installGlobals } from "./globals.ts";
import { NodeHost } from "./node-host.ts";
import { STDERR, write } from "./output.ts";
import { askPassword } from "./password.ts";
import { Repl } from "./repl.ts";
import { ScriptLoader } from "./script-loader.ts";
import { describeUncaught } from "./uncaught.ts";

/** Enough for the script's frames to show below those of the object model. */
const STACK_FRAMES = 30;

export async function runShell(settings: ShellSettings, scriptArguments: readonly string[]): Promise<void> {
  const { username, files = [], codes = [], checked = [] } = settings;
  const missing = [...checked, ...files].find((file) => !existsSync(file));
  if (missing !== undefined) throw new CommandFailed(`there is no file ${missing}`);
  if (checked.length > 0) {
    if (files.length + codes.length > 0) throw new CommandFailed("a script is either checked or executed, not both");
    return checkSyntax(checked);
  }

  const trust = trustIn(settings);
  const endpoint = settings.endpoint === "none" ? "none" : secured(settings.endpoint, trust);
  const password = settings.authenticates ? (passwordIn(settings) ?? "") : undefined;
  const login = { endpoint, username, password, jwt: jwtIn(settings) } as const;
  const host = new NodeHost(login, settings.connectionTimeoutMs, settings.logLevel, trust);
  host.copyToLog = openLogFiles(settings);
  const colors = settings.colors && process.stdout.isTTY === true && process.stdout.hasColors();
  const environment = createEnvironment(host, {
    database: settings.database,
    style: { pretty: settings.pretty, colors },
  });
  if (endpoint !== "none") await logIn(environment, host, settings);
  host.timeoutMs = settings.requestTimeoutMs;

  const loader = new ScriptLoader(environment);
  installGlobals(environment, host, loader);
  Object.assign(globalThis, { ARGUMENTS: [...scriptArguments] });
  Error.stackTraceLimit = STACK_FRAMES;
  if (files.length + codes.length === 0) return interact(environment, host, loader, settings);

  process.on("uncaughtException", exitWith);
  try {
    for (const file of files) loader.run(file, "main");
    for (const code of codes) runInThisContext(code, { filename: "--javascript.execute-string", displayErrors: false });
  } catch (error) {
    exitWith(error);
  }
}

function checkSyntax(files: readonly string[]): void {
  for (const filename of files) {
    try {
      new Script(readFileSync(filename, "utf8").replace(/^\uFEFF/, ""), { filename });
    } catch (error) {
      write(STDERR, `${describeUncaught(error)}\n`);
      process.exitCode = 1;
    }
  }
}

/** Asks for a password only once the server has refused an empty one. */
async function logIn({ db }: Environment, host: NodeHost, settings: ShellSettings): Promise<void> {
  const attempt = (): ArangoError | undefined => {
    try {
      return void db._properties();
    } catch (error) {
      if (error instanceof ArangoError) return error;
      throw error;
    }
  };
  let refusal = attempt();
  if (refusal?.code === 401 && host.login.jwt)
    throw new CommandFailed("not authorized: check the JWT and --server.database");
  if (refusal?.code === 401 && settings.authenticates && passwordIn(settings) === undefined && process.stdin.isTTY) {
    host.login = { ...host.login, password: await askPassword(settings.username) };
    refusal = attempt();
  }
  if (refusal === undefined) return;
  if (refusal.code !== 401) throw new CommandFailed(withTlsAdvice(refusal.message, host.endpoint.includes("ssl://")));
  throw new CommandFailed("not authorized: check --server.username, --server.password and --server.database");
}

async function interact(
  environment: Environment,
  host: NodeHost,
  loader: ScriptLoader,
  settings: ShellSettings,
): Promise<void> {
  if (process.stdin.isTTY && !settings.quiet) {
    const connection =
      settings.endpoint === "none" ? "not connected" : `connected to ${host.address} as ${settings.username}`;
    host.write(`Zutano ${VERSION}, ${connection}. Type help for a summary, and quit to leave.\n\n`);
  }
  const startupFile = join(homedir(), ".arangosh.rc");
  try {
    if (existsSync(startupFile)) loader.run(startupFile, "loaded");
  } catch (error) {
    write(STDERR, `${describeUncaught(error)}\n`);
  }
  await new Repl(environment, host, settings).run();
  // Timers that were set at the prompt, and input that is still open, do not keep the shell waiting.
  process.exit();
}

function exitWith(thrown: unknown): never {
  write(STDERR, `${describeUncaught(thrown)}\n`);
  process.exit(1);
}
