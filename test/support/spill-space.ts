import { SpillSpace, type TemporaryFile } from "../../common/storage/spill-space.ts";

/** Files in memory. `settle` stands for the time that a read or a write takes. `written` is shown each piece. */
export function spillSpaceInMemory(
  limitBytes: number,
  settle: () => Promise<void> = async () => {},
  written?: (bytes: Buffer) => void,
): SpillSpace {
  const create = (): TemporaryFile => {
    let contents = Buffer.alloc(0);
    return {
      async write(bytes, position) {
        const end = position + bytes.length;
        if (end > contents.length) contents = Buffer.concat([contents], 2 * end);
        contents.set(bytes, position);
        written?.(contents.subarray(position, end));
        await settle();
      },
      async read(position, length) {
        await settle();
        return contents.subarray(position, position + length);
      },
      close() {},
    };
  };
  return new SpillSpace(create, limitBytes);
}
