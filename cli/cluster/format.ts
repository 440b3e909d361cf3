/** Text for people. Tables have no rules and no colour, so that they read the same in a pipe or a log. */
import Table from "cli-table3";

const BORDERS = "top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid";
const NO_BORDERS = Object.fromEntries(`${BORDERS} right right-mid`.split(" ").map((name) => [name, ""]));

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

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
