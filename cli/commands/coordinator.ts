import { formatAddress } from "../../common/address.ts";
import { StartupError } from "../../common/errors.ts";
import { ASSIGNMENT_VARIABLE, type Assignment } from "../coordinator-processes/protocol.ts";
import { defineCommand, describeFlags, type Flags, pick, toArguments, variableOf } from "../flags/flag.ts";
import {
  agency,
  HTTP_FLAGS,
  REQUEST_LIMIT_FLAGS,
  ROLE_FLAGS,
  replicationFactor,
  rootPassword,
  rootPasswordFile,
  spillFlags,
} from "../flags/shared.ts";
import { integer } from "../flags/value-types.ts";
import { roleOptions, runRole } from "../role-process.ts";
import { choosePassword, requireToExpose } from "../secrets.ts";

export const COORDINATOR_FLAGS = {
  ...ROLE_FLAGS,
  agency,
  processes: {
    name: "--processes",
    type: integer("N", 1, 64),
    help: "number of processes that serve the port; each keeps about one core busy",
    default: 1,
  },
  rootPassword,
  rootPasswordFile,
  replicationFactor,
  ...HTTP_FLAGS,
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
      trustedOrigins: flags.trustedOrigins ?? [],
      compressFromBytes: flags.compressFromBytes,
      agency: flags.agency.map(formatAddress),
      rootPassword: choosePassword(rootPassword.name, flags.rootPassword, flags.rootPasswordFile),
      limits: pick(REQUEST_LIMIT_FLAGS, flags),
      spill: { directory: flags.spillDirectory, limitBytes: flags.spillBytes },
      defaultReplicationFactor: flags.replicationFactor,
      flags: describeFlags(COORDINATOR_FLAGS, flags),
    };
    requireToExpose(flags.listen.host, rootPassword.name, options.rootPassword);
    if (options.rootPassword !== undefined && options.secret === undefined) {
      throw new StartupError("--root-password needs --jwt-secret-file: without a secret, authentication is off");
    }
    const { listen, processes: count } = flags;
    const assigned = process.env[ASSIGNMENT_VARIABLE];
    if (count > 1 && assigned === undefined) {
      const args = toArguments(COORDINATOR_FLAGS, { ...flags, rootPassword: undefined, rootPasswordFile: undefined });
      // The password travels in the environment, which other users cannot read.
      const variables = options.rootPassword === undefined ? {} : { [variableOf(rootPassword)]: options.rootPassword };
      const { startParent } = await import("../coordinator-processes/parent.ts");
      return runRole("coordinator", flags, (log, tls) =>
        startParent({ listen, count, args, variables, renews: tls !== undefined }, log),
      );
    }

    const assignment: Assignment | undefined = assigned && JSON.parse(assigned);
    const group =
      assignment && (await import("../coordinator-processes/worker.ts")).joinProcessGroup(assignment, count);
    await runRole("coordinator", { ...flags, processNumber: group?.number }, async (log, tls) =>
      (await import("../../coordinator/start.ts")).startCoordinator({ ...options, tls, group }, log),
    );
  },
});
