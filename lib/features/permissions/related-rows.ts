import { type Column, isOneOf, type Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Hop, Model } from '../../pipeline/model';
import { exactPath, type Path } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { Inheritance } from '../foreign-keys/inheritance';
import type { Key } from '../foreign-keys/keys';
import { ParentRows } from '../foreign-keys/parent-rows';
import { READ } from '../row-filter/access';
import { unsafeView } from '../row-filter/refusals';
import type { RowValues } from '../row-filter/row-condition';
import type { FilterInput, TableRule } from '../row-filter/row-filter';
import { and, sqlOf, type Truth } from '../row-filter/logic';

/** A stored row under its name in the statement, or the values of a written one. */
export type Row = { readonly qualifier: string; readonly isFresh?: boolean } | RowValues;

export type Condition = (row: Row) => Truth;

/** Finds the tables that conditions reach, and writes the subqueries on them. */
export class RelatedRows {
  /** What the subqueries that have been written rest on. */
  readonly beneath: TableRule[] = [];
  /** With tenant and environment alone. */
  private readonly isolation: Inheritance;
  private readonly rules = new Map<Table, readonly TableRule[]>();

  constructor(readonly input: FilterInput) {
    const filters = input.filters.filter(({ column, passesOn }) => column ?? passesOn);
    this.isolation = Inheritance.of({ ...input, filters });
  }

  columnOf(table: Table, text: string): Column {
    return (
      this.input.catalog.column(table, { text, quoted: true }) ??
      this.notKnown(`the column "${text}" of "${table.name}"`)
    );
  }

  /** `model` is the entity that the relation belongs to. */
  keyOf(table: Table, model: Model, hop: Hop): Key {
    const path = this.pathOf(table, model, hop.table);
    const parentName = path[path.length - 1].text;
    const parent = this.input.catalog.suspect(path) ?? this.notKnown(`the table "${parentName}"`);
    return {
      table,
      parent,
      parentName,
      columns: hop.from.map((name) => this.columnOf(table, name)),
      parentColumns: hop.to.map((name) => this.columnOf(parent, name)),
      isPolymorphic: false,
      isClosure: false,
      isConstraint: false,
      isDeferrable: false,
      isCleared: false,
    };
  }

  /** Some row that the key leads to is the caller's tenant's, and meets the condition. */
  some(key: Key, condition: Condition, row: Row): Truth {
    const isStored = typeof row === 'object';
    const values = isStored ? [] : key.columns.map(row);
    // Nothing can point at a row before it has its id.
    if (!values.every((value) => value !== undefined)) return false;
    const isFresh = isStored && row.isFresh;
    const filter = (qualifier: string): Sql => {
      const isolating = this.rulesOf(key.parent as Table).map((rule) => rule.filter?.(qualifier, READ) ?? true);
      return sqlOf(and([...isolating, condition({ qualifier, isFresh })]));
    };
    const { input } = this.isolation;
    const rows = new ParentRows(
      input,
      key,
      filter,
      { ...READ, isFresh },
      isStored ? row.qualifier : (input.script ?? ''),
    );
    if (isStored) return ['EXISTS (', { parts: rows.selectFor(row.qualifier) }, ')'];
    const sql = rows.holds(
      values.map((value) => value.sql),
      values.some(({ isOpen }) => isOpen) ? 'any' : 'qualified',
    );
    return ['(', { parts: sql }, ')'];
  }

  /** A schema that is a copy of the entities' own, as for one tenant, has its own related rows. */
  private pathOf(table: Table, model: Model, target: Path): Path {
    const { names } = this.isolation;
    const home = this.input.catalog.find(names.physicalPathOf(model.table));
    const isCopy =
      !(home && isOneOf(home, [table, ...table.ancestors])) && target.at(-2)?.text === model.table.at(-2)?.text;
    return names.physicalPathOf(
      isCopy && home?.schema !== table.schema ? [...exactPath(table.schema), ...target.slice(-1)] : target,
    );
  }

  private rulesOf(table: Table): readonly TableRule[] {
    const known = this.rules.get(table);
    if (known) return known;
    const { protection, names } = this.isolation;
    const evaded = protection.evadedBy(table);
    if (evaded) throw unsafeView(table.name, evaded);
    // With no place in the statement, whose own deletes come after the condition has been tested.
    const rules = protection.rulesFor(table);
    for (const { doubt } of rules) if (doubt) throw doubt();
    const paths = [exactPath(table.schema, table.name)];
    this.beneath.push(...rules, { policy: 'permissions', reads: paths, looksUp: paths, fits: names.fits });
    this.rules.set(table, rules);
    return rules;
  }

  private notKnown(what: string): never {
    throw new DataGuardError(
      'TABLE_NOT_KNOWN',
      `A permission's condition reads ${what}, which this connection is not shown. Create it, or grant SELECT on it.`,
    );
  }
}
