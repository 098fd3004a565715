import type { Column, Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { Inheritance } from '../foreign-keys/inheritance';
import { isAmbiguous, type Key } from '../foreign-keys/keys';
import { checkableKeysOf } from '../foreign-keys/keys-to-check';
import { LinkFilters } from '../foreign-keys/link-filters';
import { ParentRows } from '../foreign-keys/parent-rows';
import { READ } from '../row-filter/access';
import { allOf, anyOf } from '../row-filter/conditions';
import { filtersOn } from '../row-filter/in-force';
import { ownerColumnOf } from '../row-filter/isolation-columns';
import type { FilterInput } from '../row-filter/row-filter';
import { markOf } from '../tenant/shared-rows';
import { COLUMN } from '../tenant/tenant.filter';
import type { DataProblemCode } from './check.api';
import { type Comparable, comparing, literalOf } from './tenant-values';

/** A condition on the row of this name. */
type Test = (row: string) => Sql;

const not = (sql: Sql): Sql => ['NOT (', ...sql, ')'];

/** Writes the conditions that find the rows which break the rules of tenant isolation. They hold no parameter. */
export class Conditions {
  private readonly inheritance: Inheritance;
  private readonly input: FilterInput;

  /** `given` has the tenant's filter alone. */
  constructor(given: FilterInput) {
    this.inheritance = Inheritance.of(given);
    this.input = this.inheritance.input;
  }

  isIsolated(table: Table): boolean {
    return this.columnOf(table) !== undefined || this.ownersOf(table).length > 0;
  }

  /** One for each problem that the table can have. No row meets two. */
  of(table: Table, row: string): [DataProblemCode, Sql][] {
    const owners = this.ownersOf(table);
    const keys = [...owners, ...this.referencesOf(table).filter((key) => !owners.includes(key))];
    const tests: [DataProblemCode, Sql[]][] = [
      ['ORPHAN_ROW', this.isOrphan(table, row)],
      ['CROSS_TENANT_REFERENCE', this.crosses(table, keys, row)],
      ['ROW_WITHOUT_TENANT', this.lacksTenant(table, row)],
    ];
    const possible = tests.filter(([, ways]) => ways.length > 0);
    return possible.map(([code, ways], at) => {
      // A row that has the column and no tenant in it crosses nothing.
      const earlier = owners.length > 0 ? possible.slice(0, at) : [];
      return [code, allOf([anyOf(ways), ...earlier.flatMap(([, others]) => others.map(not))])];
    });
  }

  private columnOf(table: Table): Column | undefined {
    const rules = this.inheritance.protection.rulesFor(table);
    for (const { doubt } of rules) if (doubt) throw doubt();
    return rules.length > 0 ? ownerColumnOf(COLUMN, table, this.input) : undefined;
  }

  private ownersOf(table: Table): Key[] {
    if (!this.input.call.settings.foreignKeys?.inherit) return [];
    const { links, doubt } = this.inheritance.inheritedBy(table);
    if (doubt) throw doubt();
    return links.map(({ key }) => key);
  }

  /** The acting user need not be one of the tenant's. */
  private referencesOf(table: Table): Key[] {
    const { call } = this.input;
    const actors = filtersOn(call).flatMap(({ actorColumns }) => actorColumns?.(call.settings) ?? []);
    const isActor = ({ name }: Column): boolean => actors.some((each) => each.toLowerCase() === name.toLowerCase());
    return checkableKeysOf(table, this.inheritance).filter(
      ({ parent, columns }) => parent && this.isIsolated(parent) && !columns.some(isActor),
    );
  }

  /** The columns that a row of the table may have its tenant from. */
  private rootsOf(table: Table): Column[] {
    const column = this.columnOf(table);
    return column ? [column] : this.ownersOf(table).flatMap(({ parent }) => this.rootsOf(parent as Table));
  }

  private nameOf({ name }: Column, row: string): string {
    return `${row}.${quoteName(name, this.input.catalog.dialect)}`;
  }

  private hasParent(key: Key, row: string, test?: Test): Sql {
    return ['EXISTS (', ...new ParentRows(this.input, key, test, READ, row).selectFor(row), ')'];
  }

  /** NULL for a shared row, and for one that has none. Of several, it is the first. */
  private tenantOf(table: Table, row: string, comparable: Comparable): Sql {
    const { dialect } = this.input.catalog;
    const column = this.columnOf(table);
    if (column) {
      const [name, mark] = [this.nameOf(column, row), markOf(table, column, this.input) ?? null];
      const others = [...(mark === null ? [] : [mark]), ...(column.family === 'text' ? [''] : [])];
      if (others.length === 0) return [comparable(name, column)];
      const list = others.map((each) => literalOf(each, dialect)).join(', ');
      return [`CASE WHEN ${name} NOT IN (${list}) THEN ${comparable(name, column)} END`];
    }
    const tenants = this.ownersOf(table).map((key): Sql => {
      const rows = new ParentRows(this.input, key, undefined, READ, row);
      const list = (): Sql => this.tenantOf(key.parent as Table, rows.alias, comparable);
      return ['(', ...rows.selectFor(row, { list }), isAmbiguous(key) ? ' LIMIT 1)' : ')'];
    });
    return tenants.length === 1 ? tenants[0] : ['COALESCE(', ...joinParts(tenants, ', '), ')'];
  }

  /** The ways in which one of these keys points at a row of another tenant than the row's. */
  private crosses(table: Table, keys: readonly Key[], row: string): Sql[] {
    const owners = this.ownersOf(table);
    return keys.flatMap((key): Sql[] => {
      const [parent, owns] = [key.parent as Table, owners.includes(key)];
      // The row has its tenant from this key wherever that gives one.
      if (key === owners[0] && !isAmbiguous(key)) return [];
      const comparable = comparing([...this.rootsOf(table), ...this.rootsOf(parent)], this.input.catalog.dialect);
      const differs: Test = (other) => [
        ...this.tenantOf(parent, other, comparable),
        ' <> ',
        ...this.tenantOf(table, row, comparable),
      ];
      const toOther = this.hasParent(key, row, differs);
      if (owns || !isAmbiguous(key)) return [toOther];
      // A value that is unique only within a tenant means the row of the tenant's own.
      return [allOf([toOther, not(this.hasParent(key, row, (other) => ['(', ...differs(other), ') IS NOT TRUE']))])];
    });
  }

  private isOrphan(table: Table, row: string): Sql[] {
    const owners = this.ownersOf(table);
    if (owners.length < 2) return owners.map((key) => not(this.hasParent(key, row)));
    const isUnset = (key: Key): Sql => new LinkFilters(this.input).isUnset(key, row);
    return [
      allOf(owners.filter(({ isOfSome }) => !isOfSome).map(isUnset)),
      ...owners.map((key) => allOf([not(isUnset(key)), not(this.hasParent(key, row))])),
    ];
  }

  /** The ways in which its own column, or a parent that no one sees, leaves the row to no tenant. */
  private lacksTenant(table: Table, row: string): Sql[] {
    const column = this.columnOf(table);
    if (column) {
      const [name, mark] = [this.nameOf(column, row), markOf(table, column, this.input)];
      return [
        ...(column.nullable && mark !== null ? [[`${name} IS NULL`]] : []),
        ...(column.family === 'text' && mark !== '' ? [[`${name} = ''`]] : []),
      ];
    }
    return this.ownersOf(table).flatMap((key) => {
      const parent = key.parent as Table;
      const waysOf = (other: string): Sql[] => [
        ...this.isOrphan(parent, other),
        ...this.crosses(parent, this.ownersOf(parent), other),
        ...this.lacksTenant(parent, other),
      ];
      return waysOf(row).length > 0 ? [this.hasParent(key, row, (other) => anyOf(waysOf(other)))] : [];
    });
  }
}
