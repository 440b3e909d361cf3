import type { HelpConfiguration } from "commander";

const INDENT = " ".repeat(6);

/** Puts each description under its flag. Our flags are too long to leave room for a second column. */
export const stackedHelp: HelpConfiguration = {
  formatItem(term, _termWidth, description, help) {
    const lines = help.boxWrap(description, (help.helpWidth ?? 80) - INDENT.length).split("\n");
    return [`  ${term}`, ...lines.map((line) => INDENT + line)].join("\n");
  },
};
