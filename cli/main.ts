#!/usr/bin/env node
import { StartupError } from "../common/errors.ts";
import { CommandFailed } from "./client/connection.ts";
import { program } from "./program.ts";

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof StartupError || error instanceof CommandFailed)) throw error;
  console.error(`error: ${error.message}`);
  process.exit(1);
}
