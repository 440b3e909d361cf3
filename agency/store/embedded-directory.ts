/** Opens the embedded store. It is the only copy of the Plan, so damage to it is for an operator to judge. */
import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { StartupError } from "../../common/errors.ts";
import { type KeyValueStore, StoreDamage } from "../../common/storage/key-value.ts";
import { openRocksDb } from "../../common/storage/rocksdb.ts";
import { EmbeddedStore } from "./embedded.ts";

/** RocksDB forgets a damaged WAL as it opens, so this file keeps refusing the restarts that follow. */
const DAMAGED = "DAMAGED";
/** How often the WAL has been cut short. */
const CUTS_KEY = "cuts";

export async function openEmbeddedStore(directory: string, onFailure: (error: Error) => void): Promise<EmbeddedStore> {
  const notice = join(directory, DAMAGED);
  const advice =
    `the write-ahead log in ${directory} is damaged, and the Plan may lack its latest changes, to users and passwords ` +
    `too. Put back a copy of the directory or, to go on with what could be read, delete ${notice}`;
  const rocks = open(directory, onFailure);
  const cuts = Number(rocks.getText(CUTS_KEY) ?? 0);
  if (rocks.wasCutShort) {
    writeFileSync(notice, `${advice}\n`, { flush: true });
    await rocks.write(new Map([[CUTS_KEY, String(cuts + 1)]]));
    await rocks.sync();
    rocks.forgetCut();
  }
  if (existsSync(notice)) {
    rocks.close();
    throw new StartupError(advice);
  }
  // RocksDB writes this file once. A copy of it is another file, even if it is given the same inode.
  const { ino, birthtimeMs } = statSync(join(directory, "IDENTITY"));
  return new EmbeddedStore(rocks, `${ino} ${birthtimeMs} ${cuts}`);
}

function open(directory: string, onFailure: (error: Error) => void): KeyValueStore {
  try {
    return openRocksDb(directory, onFailure);
  } catch (cause) {
    if (!(cause instanceof StoreDamage)) throw cause;
    throw new StartupError(`the store in ${directory} is damaged; put back a copy of it: ${cause.message}`, { cause });
  }
}
