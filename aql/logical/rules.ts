/**
 * The rewrite rules, in the order in which they run. Each is a pure function from a logical plan to a better one that
 * gives the same answer. None needs statistics, and none needs another to have run.
 *
 * Like ArangoDB's, a rule may spare an expression from being evaluated for a row whose result nobody sees, and then
 * also spares its warning or error. It never adds one. What writes, or is called for its effect, is never skipped,
 * repeated or moved. A random value is never drawn twice for one row, nor once for two.
 */
import { readClockOnce } from "./clock.ts";
import {
  inlineCalculations,
  propagateConstants,
  removeUnnecessaryFilters,
  simplifyConditions,
  splitFilters,
} from "./conditions.ts";
import { moveCalculationsUp } from "./hoisting.ts";
import { aggregateInto, optimizeCount, projectLists } from "./lists.ts";
import { filterBeforeCollect, isolateDatabaseCalls, moveCalculationsDown, moveFiltersUp } from "./movement.ts";
import { moveSearchesIntoSubqueries } from "./searches.ts";
import type { Rule, RuleContext, Statements } from "./statements.ts";
import { inlineSubqueries, optimizeSubqueries } from "./subqueries.ts";
import { removeCollectVariables, removeRedundantSorts, removeUnnecessaryCalculations } from "./unused.ts";

/** Under ArangoDB's names, where it has the like. */
export const REWRITE_RULES = {
  "read-clock-once": { apply: readClockOnce, description: "Reads the time once for a loop, and not for each row." },
  "move-searches-into-subqueries": {
    apply: moveSearchesIntoSubqueries,
    description:
      "Has a subquery apply the inline FILTER and LIMIT, or the test for an element, that its result goes to.",
  },
  "inline-subqueries": {
    apply: inlineSubqueries,
    description: "Makes a subquery that is only looped over part of the query around it.",
  },
  "inline-calculations": {
    apply: inlineCalculations,
    description: "Restates filters and sort keys that read a variable in terms of its definition.",
  },
  "simplify-conditions": {
    apply: simplifyConditions,
    description: "Settles the parts of filters and sort keys that depend on bind values alone.",
  },
  "propagate-constant-attributes": {
    apply: propagateConstants,
    description: "Applies a filter by a constant to the other side of a join too.",
  },
  "remove-unnecessary-filters": {
    apply: removeUnnecessaryFilters,
    description: "Leaves out the filters that every row passes.",
  },
  "remove-unnecessary-calculations": {
    apply: removeUnnecessaryCalculations,
    description: "Leaves out the calculations and subqueries that are never read.",
  },
  "remove-collect-variables": {
    apply: removeCollectVariables,
    description: "Leaves out the INTO and the aggregates that are never read.",
  },
  "aggregate-into": {
    apply: aggregateInto,
    description: "Turns an INTO that is only counted, summed up or picked from into aggregates.",
  },
  "optimize-subqueries": {
    apply: optimizeSubqueries,
    description: "Stops a subquery once it has the rows that are read of it.",
  },
  "optimize-count": {
    apply: optimizeCount,
    description: "Counts or sums up the rows of a subquery without gathering them.",
  },
  "project-lists": {
    apply: projectLists,
    description: "Keeps only the attributes that are read of the elements of a subquery or an INTO.",
  },
  "remove-redundant-sorts": {
    apply: removeRedundantSorts,
    description: "Leaves out a sort whose order nothing sees, or that is done already.",
  },
  "move-calculations-up": {
    apply: moveCalculationsUp,
    description: "Takes out of a loop the subqueries and calculations that do not depend on it.",
  },
  "filter-before-collect": {
    apply: filterBeforeCollect,
    description: "Applies a filter on the keys of a COLLECT to the rows before it.",
  },
  "move-filters-up": { apply: moveFiltersUp, description: "Filters as soon as the variables are set." },
  "move-calculations-down": {
    apply: moveCalculationsDown,
    description: "Puts off look-ups and calculations until a limit has chosen its rows.",
  },
} as const satisfies Record<string, { apply: Rule; description: string }>;

export type RewriteRule = keyof typeof REWRITE_RULES;

const REMOVALS = ["remove-unnecessary-calculations", "remove-collect-variables"] as const;

/** The steps without a name are no optimizations: the later stages need the form that they give. */
const SEQUENCE: readonly (RewriteRule | Rule)[] = [
  "read-clock-once",
  "move-searches-into-subqueries",
  splitFilters,
  "inline-subqueries",
  "inline-calculations",
  "simplify-conditions",
  splitFilters,
  "remove-unnecessary-filters",
  "filter-before-collect",
  ...REMOVALS,
  "aggregate-into",
  "optimize-subqueries",
  "optimize-count",
  ...REMOVALS,
  "project-lists",
  // What a subquery no longer returns leaves more unread, and new aggregates may read aliases.
  "inline-calculations",
  ...REMOVALS,
  "remove-redundant-sorts",
  splitFilters,
  "propagate-constant-attributes",
  // Filters go first, so that what leaves a loop stays behind those that guard it.
  "move-filters-up",
  "move-calculations-up",
  isolateDatabaseCalls,
  "move-calculations-up",
  "move-filters-up",
  "move-calculations-down",
];

export interface RuleSwitches {
  allows(rule: RewriteRule): boolean;
  /** Notes that the rule has changed the plan. */
  applies(rule: RewriteRule): void;
}

export function rewrite(statements: Statements, context: RuleContext & RuleSwitches): Statements {
  return SEQUENCE.reduce<Statements>((plan, step) => {
    if (typeof step !== "string") return step(plan, context);
    const rewritten = context.allows(step) ? REWRITE_RULES[step].apply(plan, context) : plan;
    if (rewritten !== plan) context.applies(step);
    return rewritten;
  }, statements);
}
