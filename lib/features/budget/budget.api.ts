/** Limits on the statements of each request and each `runAs()`. */
export interface BudgetConfig {
  /**
   * Whether every request and `runAs()` has a budget. `@QueryBudget()` needs no option.
   * Default: `false`. Variable: `DATA_GUARD_BUDGET_ENABLED`.
   */
  enabled?: boolean;
  /** The most statements in all, or `Infinity`. Default: `200`. Variable: `DATA_GUARD_BUDGET_STATEMENTS`. */
  statements?: number;
  /**
   * The most reads that differ only in their values, or `Infinity`.
   * Default: `10`. Variable: `DATA_GUARD_BUDGET_REPEATS`.
   */
  repeats?: number;
  /**
   * Lets code inside `transaction()` use another connection of the pool.
   * Default: `false`. Variable: `DATA_GUARD_BUDGET_ALLOW_OTHER_CONNECTIONS`.
   */
  allowOtherConnections?: boolean;
  /** Whether a breach is a finding, or is refused. Default: `warn`. Variable: `DATA_GUARD_BUDGET_MODE`. */
  mode?: 'warn' | 'throw';
}

/** The options of `@QueryBudget()`. What is left out stays as it is around the method. */
export interface QueryBudgetOptions {
  /** The most statements of one call, or `Infinity`. */
  statements?: number;
  /** The most reads of one call that differ only in their values, or `Infinity`. */
  repeats?: number;
  /** Exempts work that must outlast a rollback of the `transaction()` around it. */
  allowOtherConnections?: boolean;
  /** Overrides `budget.mode`. */
  mode?: 'warn' | 'throw';
}

export const errors = { QUERY_BUDGET_EXCEEDED: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
