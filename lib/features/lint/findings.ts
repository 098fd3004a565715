import type { Section } from '../../options/schema';
import type { Parameters } from '../../sql/operands';

export type LintRule = Exclude<keyof Section<'lint'>, 'mode' | 'strictIndexes'>;

export interface Finding {
  readonly rule: LintRule;
  readonly detail?: string;
  /** It is logged in either mode. */
  readonly onlyWarns?: boolean;
  /** For a finding that depends on a parameter's value. */
  readonly when?: (parameters: Parameters) => boolean;
}

export const ADVICE: Readonly<Record<LintRule, string>> = {
  noWhere: 'it has no WHERE',
  or: 'OR can defeat an index; use IN or UNION',
  notEqual: '<> cannot use an index; list the wanted values',
  notIn: 'NOT IN cannot use an index, and matches nothing beside a NULL',
  functionOnColumn: 'a function around a column hides it from its index; move the function to the value',
  leadingWildcard: 'a LIKE pattern that starts with a wildcard cannot use an index',
  subquery: 'a subquery in WHERE may run for each row; use a join',
  unindexed: 'no usable index starts with a filtered or joined column',
};
