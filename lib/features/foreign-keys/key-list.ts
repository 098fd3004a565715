import { isDate } from 'node:util/types';
import { fits } from '../../catalog/capacity';
import { idFor } from '../../catalog/values';
import type { Binding, Sql, Value } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { joinParts } from '../../sql/edits';
import { oncePer } from '../../sql/lookups';
import { allOf, rowOf } from '../row-filter/conditions';
import { areAlike, decidingTypeOf, isNarrowing } from './key-comparison';
import type { Target } from './key-target';
import { comparableValue, distinctCount, identityOf, type Tuple } from './key-values';
import type { ParentRows } from './parent-rows';

interface Sorted {
  /** These must be visible now. */
  readonly existing: Tuple[];
  /** These may be rows that the same statement or save inserts. */
  readonly fresh: Tuple[];
}

const LIST = 'data_guard_keys';

/** The plain values that a statement gives one key. However many rows it has, one lookup checks them all. */
export class KeyList {
  readonly rows: (readonly Value[])[] = [];

  constructor(
    private readonly target: Target,
    private readonly dialect: Dialect,
  ) {}

  /** JSON has no bytes, an array of arrays is one array, and JavaScript cannot tell which times are one to a column. */
  static takes({ key: { columns, parentColumns } }: Target, { boundRows }: Dialect): boolean {
    const odd = { arrays: ['other'], json: ['other', 'binary'], none: ['time'] }[boundRows ?? 'none'];
    // Only an array is converted as the cells are.
    const isConverted = boundRows !== 'arrays' && columns.some((column, at) => !areAlike(column, parentColumns[at]));
    return !isConverted && ![...columns, ...parentColumns].some(({ family }) => odd.includes(family));
  }

  /** It holds for the rows that are added later too. */
  condition(): Sql {
    const { target } = this;
    const sorted = oncePer((binding: Binding) => this.sort(binding));
    const existing: Value<Tuple[]> = (binding) => sorted(binding).existing;
    return allOf([
      this.allVisible(target.rows, existing),
      ...(target.mustBeSole ? this.noneHidden(target.rows, existing) : []),
      ...(target.newRows ? this.noneHidden(target.rowsForNew, (binding) => sorted(binding).fresh) : []),
    ]);
  }

  private sort(binding: Binding): Sorted {
    const { key, newRows, takesNull, violation } = this.target;
    const isFresh = newRows?.testIn(binding);
    const seen = new Set<string | undefined>();
    const sorted: Sorted = { existing: [], fresh: [] };
    for (const row of this.rows) {
      const given = row.map((value) => value(binding));
      if (given.some((value) => value === null || value === undefined)) {
        if (!takesNull) throw violation();
        continue;
      }
      const identity = identityOf(key.parentColumns, given);
      if (identity !== undefined && seen.has(identity)) continue;
      seen.add(identity);
      sorted[identity !== undefined && isFresh?.(identity) ? 'fresh' : 'existing'].push(this.toBind(given));
    }
    return sorted;
  }

  /** PostgreSQL reads an item of an array just as it reads the cell. */
  private toBind(given: Tuple): Tuple {
    const { boundRows } = this.dialect;
    if (boundRows === 'arrays') return given;
    return given.map((each, at) => {
      const [column, parent] = [this.target.key.columns[at], this.target.key.parentColumns[at]];
      const value = comparableValue(parent, each);
      const id = isNarrowing(column, parent, this.dialect) ? idFor(column, value) : undefined;
      if (id !== undefined && !fits(column.capacity, id)) throw this.target.violation();
      const isSendable = boundRows !== 'json' || !(Buffer.isBuffer(value) || isDate(value));
      if (value === undefined || !isSendable) throw this.target.violation();
      return boundRows === 'json' && typeof value === 'bigint' ? String(value) : value;
    });
  }

  private allVisible(rows: ParentRows, tuples: Value<Tuple[]>): Sql {
    if (this.dialect.boundRows) return this.forAll(tuples, (values) => rows.holds(values));
    const list = (own: readonly Sql[]): Sql => ['COUNT(DISTINCT ', ...joinParts(own, ', '), ')'];
    const bind: Value = (binding) => distinctCount(this.target.key, tuples(binding), this.dialect);
    return ['(', ...rows.select({ list, match: this.among(tuples) }), ') >= ', { bind }];
  }

  private noneHidden(rows: ParentRows, tuples: Value<Tuple[]>): Sql[] {
    if (!rows.hidesAny) return [];
    if (this.dialect.boundRows) return [this.forAll(tuples, (values) => allOf(rows.hidesNone(values)))];
    return [['NOT EXISTS (', ...rows.select({ hidden: true, match: this.among(tuples) }), ')']];
  }

  private among(tuples: Value<Tuple[]>): (own: readonly Sql[]) => Sql {
    const { columns } = this.target.key;
    const bind: Value = (binding) => {
      const list = tuples(binding).length > 0 ? tuples(binding) : [columns.map(() => null)];
      return columns.length > 1 ? list : list.flat();
    };
    return (own) => [...rowOf(own), ' IN (', { bind }, ')'];
  }

  private forAll(tuples: Value<Tuple[]>, condition: (values: Sql[]) => Sql): Sql {
    const { columns, parentColumns } = this.target.key;
    const names = columns.map((_column, at) => `part_${at + 1}`);
    const arrays = columns.map((column, at): Sql => {
      const bind: Value = (binding) => tuples(binding).map((tuple) => tuple[at]);
      return ['CAST(', { bind }, ` AS ${decidingTypeOf(column, parentColumns[at])}[])`];
    });
    const isJson = this.dialect.boundRows === 'json';
    const source: Sql = isJson
      ? ['json_each(', { bind: (binding) => JSON.stringify(tuples(binding)) }, `) ${LIST}`]
      : ['unnest(', ...joinParts(arrays, ', '), `) ${LIST} (${names.join(', ')})`];
    const values = names.map((name, at): Sql => [
      isJson ? `json_extract(${LIST}.value, '$[${at}]')` : `${LIST}.${name}`,
    ]);
    return ['NOT EXISTS (SELECT 1 FROM ', ...source, ' WHERE NOT (', ...condition(values), '))'];
  }
}
