#!/usr/bin/env node
import { StartupError } from "../common/errors.ts";
import { program } from "./program.ts";

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof StartupError)) throw error;
  console.error(`error: ${error.message}`);
  process.exit(1);
}
