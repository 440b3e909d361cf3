/** Runs after every install. A failure only warns: the shell needs no RocksDB, and a server tries again as it starts. */
import { ensureRocksDbBinding, loadRocksDbLibrary } from "../../cli/rocksdb-binding.mjs";

try {
  loadRocksDbLibrary(ensureRocksDbBinding());
} catch (error) {
  console.warn(error instanceof Error ? error.message : error);
}
