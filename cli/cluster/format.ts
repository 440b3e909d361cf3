/** Text for people. Tables have no rules and no colour, so that they read the same in a pipe or a log. */
import Table from "cli-table3";

const BORDERS = "top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid";
const NO_BORDERS = Object.fromEntries(`${BORDERS} right right-mid`.split(" ").map((name) => [name, ""]));
const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

/** The columns named in `numeric` are aligned to the right. */
export function table(head: string[], rows: readonly (string | number)[][], numeric: readonly string[] = []): string {
  const layout = new Table({
    head,
    colAligns: head.map((name) => (numeric.includes(name) ? "right" : "left")),
    chars: { ...NO_BORDERS, middle: "  " },
    style: { head: [], border: [], "padding-left": 0, "padding-right": 0 },
  });
  layout.push(...rows);
  return layout.toString().replace(/ +$/gm, "");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(1, bytes)) / 10), BYTE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
