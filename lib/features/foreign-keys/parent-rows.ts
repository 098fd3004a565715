import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { perScript } from '../../sql/lookups';
import { exactPath, quoteName, writePath } from '../../sql/names';
import type { Script } from '../../sql/structure';
import type { Access } from '../row-filter/access';
import { allOf, rowOf } from '../row-filter/conditions';
import { unsafe } from '../row-filter/rewrite';
import type { Filter, FilterInput } from '../row-filter/row-filter';
import { KeyComparison } from './key-comparison';
import { isAmbiguous, type Key } from './keys';
import { isPinned } from './postgres-inherits';
import { writesInTheWay } from './written-parents';

/** A name that the text does not hold, even as the start of another. A statement's text is searched only once. */
export function freeName(stem: string, around: string | Script): string {
  const taken = typeof around === 'string' ? [around.toLowerCase()] : ownNamesIn(around);
  for (let number = 1; ; number++)
    if (!taken.some((text) => text.includes(`${stem}_${number}`))) return `${stem}_${number}`;
}

const ownNamesIn = perScript(({ sql }) => [...new Set(sql.toLowerCase().match(/data_guard_\w*/g))]);

/** Conditions on the parent's columns, which are given as SQL. */
type Match = (columns: readonly Sql[]) => Sql;

interface Lookup {
  readonly match?: Match;
  /** The match reads the enclosing statement: by qualified names, or by names that the parent's columns could capture. */
  readonly outerNames?: 'qualified' | 'any';
  readonly list?: Match;
  readonly hidden?: boolean;
}

/** Subqueries on the rows that a key can point at. The parent has its schema, so that no CTE can stand in for it. */
export class ParentRows {
  readonly alias: string;
  private readonly visible: Sql | undefined;
  private readonly isCopied: boolean;
  readonly comparison: KeyComparison;

  /** `around` is the enclosing statement, or all of its text that a subquery may hold. */
  constructor(
    private readonly input: FilterInput,
    private readonly key: Key,
    filter: Filter | undefined,
    private readonly access: Access,
    around: string | Script,
  ) {
    this.alias = freeName('data_guard_parent', around);
    this.visible = filter?.(this.alias, access);
    this.isCopied = writesInTheWay(key.parent as Table, input).length > 0;
    this.comparison = new KeyComparison(key, input.catalog.dialect);
  }

  /** The stored row of this name points at a visible row, and at no hidden one. */
  arePointedAtBy(qualifier: string): Sql {
    const exists = (hidden: boolean): Sql => ['EXISTS (', ...this.selectFor(qualifier, { hidden }), ')'];
    return this.visible && isAmbiguous(this.key)
      ? [...exists(false), ' AND NOT (', ...exists(true), ')']
      : exists(false);
  }

  /** A query of the rows that the stored row of this name points at. */
  selectFor(qualifier: string, lookup: Pick<Lookup, 'list' | 'hidden'> = {}): Sql {
    const { key, alias } = this;
    const { dialect } = this.input.catalog;
    const values = this.comparison.ofStored(
      key.columns.map(({ name }) => [`${qualifier}.${quoteName(name, dialect)}`]),
    );
    const pinned =
      typeof key.pins === 'object' && key.pins.length > 0 ? [isPinned(qualifier, alias, key.pins, dialect)] : [];
    const match: Match = (own) => allOf([this.equals(own, values), ...pinned, ...this.comparison.uncached]);
    return this.select({ ...lookup, match, outerNames: 'qualified' });
  }

  /** A visible row has these values of a write. */
  holds(values: readonly Sql[], outerNames: Lookup['outerNames'] = 'qualified'): Sql {
    return this.has(values, { outerNames });
  }

  /** No hidden row has these values. There is no such condition where none is hidden. */
  hidesNone(values: readonly Sql[], outerNames: Lookup['outerNames'] = 'qualified'): Sql[] {
    return this.visible ? [['NOT (', ...this.has(values, { outerNames, hidden: true }), ')']] : [];
  }

  get hidesAny(): boolean {
    return this.visible !== undefined;
  }

  select({ match, outerNames, list = () => ['1'], hidden }: Lookup): Sql {
    const { alias, key, visible, isCopied } = this;
    const { dialect } = this.input.catalog;
    const { schema, name } = key.parent as Table;
    const own = key.parentColumns.map((column): Sql => [`${alias}.${quoteName(column.name, dialect)}`]);
    const from = ` FROM ${key.pins === 'only' ? 'ONLY ' : ''}${writePath(exactPath(schema, name), dialect)} ${alias}`;
    const where = (...conditions: (Sql | undefined)[]): Sql => {
      const given = conditions.filter((condition) => condition !== undefined);
      return given.length > 0 ? [' WHERE ', ...allOf(given)] : [];
    };
    const filter: Sql | undefined = visible && hidden ? ['(', ...visible, ') IS NOT TRUE'] : visible;
    if (filter && match && this.access.isFresh && key.parent?.isLockable) {
      // A row is locked by its key alone, as one that fails in the snapshot may pass now.
      const locked = ['SELECT ', ...filter, ' AS holds', from, ...where(match(own)), ' OFFSET 0 FOR SHARE'];
      return ['SELECT 1 FROM (', ...locked, `) ${alias} WHERE ${alias}.holds`];
    }
    if (!isCopied && outerNames !== 'any') return ['SELECT ', ...list(own), from, ...where(match?.(own), filter)];

    const renamed = own.map((_column, at): Sql => [`${alias}_${at + 1}`]);
    const items = own.map((column, at) => [...column, ' AS ', ...renamed[at]]);
    const inner = ['SELECT ', ...joinParts(items, ', '), from, ...where(outerNames ? undefined : match?.(own), filter)];
    const end = `${isCopied ? ` ${dialect.fence}` : ''}) ${alias}`;
    return ['SELECT ', ...list(renamed), ' FROM (', ...inner, end, ...where(outerNames && match?.(renamed))];
  }

  private mentions(values: readonly Sql[], word: string): boolean {
    const tokens = this.input.script?.tokens ?? [];
    return values
      .flat()
      .some(
        (part) =>
          typeof part !== 'string' &&
          'copy' in part &&
          tokens.slice(part.copy.from, part.copy.to).some(({ key }) => key === word),
      );
  }

  private has(written: readonly Sql[], lookup: Lookup): Sql {
    const { columns } = this.key;
    const { joinedWrites } = this.input.catalog.dialect;
    const values = this.comparison.ofWritten(written);
    // MariaDB takes no VALUES(column) inside a subquery, and no subquery in a row before IN.
    const isPlainRow = columns.length === 1 || !this.mentions(values, 'SELECT');
    if (joinedWrites && !isPlainRow && this.mentions(values, 'VALUES'))
      throw unsafe(this.key.table, 'a key cannot be checked that has both VALUES() and a subquery', 'Use one of them');
    if (lookup.outerNames === 'any' && joinedWrites && isPlainRow) {
      const rows = this.select({ hidden: lookup.hidden, list: (own) => joinParts(own, ', ') });
      return ['(', ...rowOf(values), ' IN (', ...rows, ')) IS TRUE'];
    }
    return ['EXISTS (', ...this.select({ ...lookup, match: (own) => this.equals(own, values) }), ')'];
  }

  private equals(own: readonly Sql[], values: readonly Sql[]): Sql {
    return allOf(own.map((column, at) => [...this.comparison.ofParent(column, at), ' = ', ...values[at]]));
  }
}
