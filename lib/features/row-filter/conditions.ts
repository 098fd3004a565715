import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';

export const allOf = (conditions: readonly Sql[]): Sql =>
  conditions.length === 1 ? conditions[0] : joinParts(conditions, ' AND ');

export const anyOf = (conditions: readonly Sql[]): Sql =>
  conditions.length === 1 ? conditions[0] : ['(', ...joinParts(conditions, ' OR '), ')'];

export const rowOf = (values: readonly Sql[]): Sql => ['(', ...joinParts(values, ', '), ')'];
