/** The lint for SQL that is likely to be slow. */
export interface LintConfig {
  /** Whether statements are linted. Default: `false`. Variable: `DATA_GUARD_LINT_ENABLED`. */
  enabled?: boolean;
  /** Whether a finding is logged, or refuses the statement. Default: `warn`. Variable: `DATA_GUARD_LINT_MODE`. */
  mode?: 'warn' | 'throw';
  /** Finds a statement without WHERE. Default: `true`. Variable: `DATA_GUARD_LINT_NO_WHERE`. */
  noWhere?: boolean;
  /** Finds OR in a condition. Default: `true`. Variable: `DATA_GUARD_LINT_OR`. */
  or?: boolean;
  /** Finds `!=` and `<>` in a condition. Default: `true`. Variable: `DATA_GUARD_LINT_NOT_EQUAL`. */
  notEqual?: boolean;
  /** Finds NOT IN in a condition. Default: `true`. Variable: `DATA_GUARD_LINT_NOT_IN`. */
  notIn?: boolean;
  /**
   * Finds a function or a cast around a column in a condition.
   * Default: `true`. Variable: `DATA_GUARD_LINT_FUNCTION_ON_COLUMN`.
   */
  functionOnColumn?: boolean;
  /**
   * Finds a LIKE pattern that starts with a wildcard.
   * Default: `true`. Variable: `DATA_GUARD_LINT_LEADING_WILDCARD`.
   */
  leadingWildcard?: boolean;
  /** Finds a subquery in WHERE. Default: `true`. Variable: `DATA_GUARD_LINT_SUBQUERY`. */
  subquery?: boolean;
  /** Finds a table whose rows no index leads to. Default: `true`. Variable: `DATA_GUARD_LINT_UNINDEXED`. */
  unindexed?: boolean;
  /**
   * Whether `throw` refuses every `unindexed` statement, and not only one whose compared columns start no index at all.
   * Default: `false`. Variable: `DATA_GUARD_LINT_STRICT_INDEXES`.
   */
  strictIndexes?: boolean;
}

export const errors = { LINT_VIOLATION: 500 } as const;

declare module '../../support/data-guard.error' {
  interface ErrorStatuses extends Readonly<typeof errors> {}
}
