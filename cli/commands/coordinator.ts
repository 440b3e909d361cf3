import { formatAddress } from "../../common/address.ts";
import { StartupError } from "../../common/errors.ts";
import { defineCommand, type Flags, pick } from "../flags/flag.ts";
import {
  agency,
  REQUEST_LIMIT_FLAGS,
  ROLE_FLAGS,
  replicationFactor,
  rootPassword,
  rootPasswordFile,
  spillFlags,
} from "../flags/shared.ts";
import { roleOptions, runRole } from "../role-process.ts";
import { choosePassword, requireToExpose } from "../secrets.ts";

export const COORDINATOR_FLAGS = {
  ...ROLE_FLAGS,
  agency,
  rootPassword,
  rootPasswordFile,
  replicationFactor,
  ...REQUEST_LIMIT_FLAGS,
  ...spillFlags("TMPDIR, or /tmp"),
} satisfies Flags;

export const coordinatorCommand = defineCommand({
  name: "coordinator",
  summary: "serve the HTTP API",
  description:
    "Runs a coordinator, which serves the HTTP API and routes each request to the DB servers. It stores nothing: " +
    "run as many as you need, and send any request to any of them.",
  examples: [
    "zutano coordinator --listen 127.0.0.1:8529 --agency 127.0.0.1:8531",
    "ZUTANO_ROOT_PASSWORD=... zutano coordinator --listen 0.0.0.0:8529 --agency agency1:8531 --jwt-secret-file secret",
  ],
  flags: COORDINATOR_FLAGS,
  async run(flags) {
    const options = {
      ...roleOptions(flags),
      agency: flags.agency.map(formatAddress),
      rootPassword: choosePassword(rootPassword.name, flags.rootPassword, flags.rootPasswordFile),
      limits: pick(REQUEST_LIMIT_FLAGS, flags),
      spill: { directory: flags.spillDirectory, limitBytes: flags.spillBytes },
      defaultReplicationFactor: flags.replicationFactor,
    };
    requireToExpose(flags.listen.host, rootPassword.name, options.rootPassword);
    if (options.rootPassword !== undefined && options.secret === undefined) {
      throw new StartupError("--root-password needs --jwt-secret-file: without a secret, authentication is off");
    }
    await runRole("coordinator", flags, async (log, tls) =>
      (await import("../../coordinator/start.ts")).startCoordinator({ ...options, tls }, log),
    );
  },
});
