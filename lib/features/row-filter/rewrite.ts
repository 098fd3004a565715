import type { Catalog } from '../../catalog/catalog';
import { Resolver } from '../../catalog/resolution/resolver';
import type { Column, Table } from '../../catalog/table';
import { isOn } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Check, PlanInput, Probe, Sql, SqlEditor, Value } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { Editor } from '../../sql/edits';
import { type Identifier, quoteName } from '../../sql/names';
import { blocksAt, type Leaf, leavesCalled, nameOf } from '../../sql/references';
import { EveryRowNeeded } from '../../sql/repeated-rows';
import { isInReturning } from '../../sql/scopes';
import { mayMergeIntoSubquery } from '../../sql/semijoins';
import { tableName } from '../../sql/sources';
import type { Insert, Name, Script, TableRef, Update } from '../../sql/structure';
import { only, textOf } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import { type Abort, type Access, READ, type Refusal, UPDATE } from './access';
import { allOf, anyOf } from './conditions';
import { isInSnapshot } from './rechecks';
import type { Filter, RowCheck, TableRule } from './row-filter';
import { Veils } from './veils/veils';

export interface RuledTable {
  readonly table: Table;
  readonly rules: readonly TableRule[];
}

export const ABORT_LABEL = /data_guard_abort_(\d+)/;

/** The state of rewriting one statement. */
export class Rewrite {
  readonly script: Script;
  readonly catalog: Catalog;
  readonly call: Call;
  readonly dialect: Dialect;
  readonly editor: SqlEditor;
  readonly checks: Check[] = [];
  readonly probes: Probe[] = [];
  /** The error that each abort in the SQL stands for. */
  readonly aborts: Refusal[] = [];
  /** It has an abort that is not known to hold under IGNORE. */
  isStrict = false;
  /** The tables that a check reads. */
  readonly consulted: RuledTable[] = [];
  readonly veils: Veils;
  /** The names of the derived tables that stand in for tables. */
  readonly standIns = new Map<Leaf, string>();
  private readonly shared = new Map<object, Sql>();
  private resolving?: Resolver;

  constructor(
    input: PlanInput,
    readonly ruled: ReadonlyMap<TableRef, RuledTable>,
  ) {
    this.script = input.script;
    this.catalog = input.catalog;
    this.call = input.call;
    this.dialect = input.script.dialect;
    this.editor = new Editor(input.script);
    this.veils = new Veils(ruled, input.call);
  }

  /** Whether a dry run may ask the probes. */
  get isObserved(): boolean {
    return isOn(this.call.settings, 'observe');
  }

  get resolver(): Resolver {
    return (this.resolving ??= new Resolver(this.script, this.catalog));
  }

  /** What a table's row is called at a token, where the caller may have written `qualifiers`. Undefined if it has no name. */
  rowNameAt(leaf: Leaf, at: number, qualifiers: readonly Name[] = []): string | undefined {
    const { script, dialect } = this;
    const given = this.standIns.get(leaf) ?? qualifiers.map((each) => this.spelling(each)).join('.');
    const name = nameOf(leaf);
    if (given || !name || leaf.type !== 'table') return given || (name && this.spelling(name));
    const [block] = blocksAt(script, leaf.span.from);
    // SQLite's RETURNING knows no alias.
    if (dialect.hasRowIds && isInReturning(script, block, at)) return this.spelling(tableName(leaf));
    // `a.orders` and `b.orders` may stand side by side without aliases.
    const hasNamesake =
      !leaf.alias && leavesCalled(block.from, name).some((each) => each !== leaf && each.type === 'table');
    const schema = hasNamesake ? this.tableOf(leaf)?.schema : undefined;
    return (schema ? `${this.quote({ name: schema })}.` : '') + this.spelling(name);
  }

  /** Undefined for a derived table or a CTE. */
  tableOf(leaf: Leaf): Table | undefined {
    return leaf.type === 'table' && !leaf.isCte ? this.catalog.find(leaf.path) : undefined;
  }

  hasColumn(leaf: Leaf, name: Identifier): boolean {
    const table = this.tableOf(leaf);
    return !!table && !!this.catalog.column(table, name);
  }

  isFiltered(ref: TableRef): boolean {
    return this.ruled.get(ref)?.rules.some((rule) => rule.filter) ?? false;
  }

  filterOf(
    ref: TableRef,
    qualifier: string,
    access = this.call.rules.writableOnly ? UPDATE : READ,
    isInJoin = false,
  ): Sql {
    const rules = this.ruled.get(ref)?.rules.filter(({ filter }) => filter) ?? [];
    return allOf(rules.map((rule) => this.filterBy(rule, ref, qualifier, access, isInJoin)));
  }

  /** Holds for a row that allows the access, and fails the statement for any other. Undefined if no rule tells actions apart. */
  insistOn(ref: TableRef, qualifier: string, access: Access): { condition: Sql; error: Refusal } | undefined {
    const demands = (this.ruled.get(ref)?.rules ?? []).flatMap((rule) => {
      const error = rule.refusal?.(access.actions[0]);
      if (!error) return [];
      const filter = this.filterBy(rule, ref, qualifier, { ...access, abort: this.abortFor }, false);
      return { condition: this.orAbortInAnyMode(filter, ['1 = 1'], error), error };
    });
    return demands.length > 0
      ? { ...demands[0], condition: allOf(demands.map(({ condition }) => condition)) }
      : undefined;
  }

  private filterBy(rule: TableRule, ref: TableRef, qualifier: string, access: Access, isInJoin: boolean): Sql {
    const filter = rule.filter as Filter;
    const sql = filter(qualifier, access);
    if (!(rule.reads?.length || rule.looksUp?.length || rule.beneath?.length)) return sql;
    const { table } = this.ruled.get(ref) as RuledTable;
    if (rule.refusal && access.rows === 'write' && access.actions.length > 0 && table.isLockable)
      return allOf([
        sql,
        anyOf([isInSnapshot(table, qualifier, this.dialect), filter(qualifier, { ...access, isFresh: true })]),
      ]);
    // As an operand, a subquery does not become a semijoin.
    const isAtRisk = this.dialect.losesSemijoinConditions && (isInJoin || mayMergeIntoSubquery(this.script, ref));
    return isAtRisk ? ['(', ...sql, ') <> 0'] : sql;
  }

  /** `access` is for an UPDATE and an upsert's update branch. */
  checksOf(ref: TableRef, write: Insert | Update, access?: Access): RowCheck[] {
    const writing = { rewrite: this, write, ref, access, isChange: access !== undefined };
    const checks = this.ruled.get(ref)?.rules.flatMap(({ checkOf }) => checkOf?.(writing) ?? []) ?? [];
    // One may test all rows together.
    if (checks.length > 0 && this.script.repetitions.length > 0) throw new EveryRowNeeded();
    return checks;
  }

  /** A name as the caller wrote it. */
  spelling(name: Name): string {
    const isString = this.script.tokens[name.at].type === 'string';
    return isString ? quoteName(name.text, this.dialect) : textOf(this.script, only(name.at));
  }

  quote({ name }: Pick<Column, 'name'>): string {
    return quoteName(name, this.dialect);
  }

  /** SQL in the column's type, where the database would otherwise have to guess it. */
  typed(column: Column, sql: Sql): Sql {
    return this.dialect.explicitCasts ? ['CAST(', ...sql, ` AS ${column.type})`] : sql;
  }

  bound(column: Column, value: Value): Sql {
    return this.typed(column, [{ bind: value }]);
  }

  /** Builds SQL once for all rows, whose values then share parameters instead of adding some for each row. */
  once(key: object, build: () => Sql): Sql {
    const built = this.shared.get(key) ?? build();
    this.shared.set(key, built);
    return built;
  }

  /** `result` where the condition holds. Elsewhere the whole statement fails, and writes nothing. */
  orAbort(condition: Sql, result: Sql, error: Refusal): Sql {
    this.isStrict = true;
    return this.orAbortInAnyMode(condition, result, error);
  }

  /** For a condition that still holds for what IGNORE makes of the result. The abort itself is never ignored. */
  orAbortInAnyMode(condition: Sql, result: Sql, error: Refusal): Sql {
    return ['CASE WHEN ', ...condition, ' THEN ', ...result, ` WHEN ${this.abortFor(error)} THEN NULL END`];
  }

  /** The value, which is computed only once. Where it is NULL the whole statement fails. */
  unlessNull(column: Column, sql: Sql, error: Refusal): Sql {
    const never = this.typed(column, ['NULL']);
    return ['COALESCE(', ...this.typed(column, sql), `, CASE WHEN ${this.abortFor(error)} THEN `, ...never, ' END)'];
  }

  readonly abortFor: Abort = (error) => {
    if (!this.aborts.includes(error)) this.aborts.push(error);
    return this.dialect.abort(`data_guard_abort_${this.aborts.indexOf(error)}`);
  };
}

export function unsafe(table: Pick<Table, 'name'>, problem: string, remedy: string): DataGuardError {
  return new DataGuardError('UNSAFE_STATEMENT', `Table "${table.name}" is protected, and ${problem}. ${remedy}.`);
}
