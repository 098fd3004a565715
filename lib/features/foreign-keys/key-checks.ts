import type { Column } from '../../catalog/table';
import type { Binding, Check, Sql, Value } from '../../pipeline/guard';
import { nameAt } from '../../sql/operands';
import type { Span } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import { allOf, anyOf } from '../row-filter/conditions';
import { carrierOf, inOrder, isOnceOnly, type Part, partOf, uncheckable, type Writing } from '../row-filter/parts';
import type { RuledTable } from '../row-filter/rewrite';
import type { RowCheck, WrittenRow } from '../row-filter/row-filter';
import { isPlainValues, mayGather, ValueTable } from '../row-filter/value-table';
import type { Inheritance } from './inheritance';
import { storedValueOf } from './key-comparison';
import { KeyList } from './key-list';
import type { KeyWriting, Target } from './key-target';
import { describeKey, type Key } from './keys';
import { type KeysToCheck, keysToCheck } from './keys-to-check';
import { isSelectedFromParent } from './parent-subquery';
import { isStoredIn } from './postgres-inherits';

/** A computed value that cannot be gathered is compared with each row that the statement spells out. */
const MAX_COMPARISONS = 100_000;

/** Undefined for a key that is sure to be unset. */
type PartsOf = (key: Key) => Part[] | undefined;

/** Makes a write fail whole, in the database, unless each key that it sets points at a row that the caller may use. */
export class KeyChecks implements RowCheck {
  readonly columns: readonly Column[];
  private readonly keyColumns: readonly Column[];
  private readonly gathers: boolean;
  private readonly lists = new Map<Target, KeyList>();
  /** For each row, the values of its owning keys. */
  private readonly owning: Value[][][] = [];
  private readonly tables = new Map<Target, ValueTable>();
  private comparisons = 0;

  private constructor(
    private readonly writing: KeyWriting,
    private readonly ruled: RuledTable,
    private readonly keys: KeysToCheck,
  ) {
    const { targets, owners, sharing } = keys;
    this.gathers = mayGather(writing, ruled.table);
    const all = [...targets, ...sharing.flat()];
    this.keyColumns = [...new Set([...all.map(({ key }) => key), ...owners].flatMap(({ columns }) => columns))];
    this.columns = [...new Set([...this.keyColumns, ...all.flatMap(({ newRows }) => newRows?.ownColumns ?? [])])];
  }

  /** Undefined where the write has nothing to check. Without `checksAll`, only what a followed policy demands is. */
  static of(given: Writing, inheritance: Inheritance, checksAll: boolean): KeyChecks | undefined {
    const ruled = given.rewrite.ruled.get(given.ref) as RuledTable;
    const writing = { ...given, inheritance, claims: ruled.rules.flatMap(({ claims }) => claims ?? []) };
    const keys = keysToCheck(writing, ruled, checksAll);
    return keys.targets.length + keys.owners.length > 0 ? new KeyChecks(writing, ruled, keys) : undefined;
  }

  needsSource(spanOf: (column: Column) => Span | undefined): boolean {
    return (
      this.keys.targets.some(({ newRows }) => newRows?.ownColumns.length) ||
      this.keyColumns.some((column) => isOnceOnly(this.writing.rewrite, spanOf(column)))
    );
  }

  check(row: WrittenRow): void {
    const { targets, owners, sharing } = this.keys;
    const all = new Map(this.keyColumns.map((column) => [column, partOf(this.writing, this.ruled.table, column, row)]));
    const partsOf: PartsOf = ({ columns }) => {
      const parts = columns.map((column) => all.get(column));
      return parts.every((part) => part !== undefined) ? parts : undefined;
    };
    if (owners.length > 0) this.requireOwner(owners.map(partsOf).filter((parts) => parts !== undefined));
    for (const target of targets) {
      const parts = partsOf(target.key);
      if (parts?.some(({ cell }) => cell) && !parts.every((part) => this.isProposed(part)))
        this.checkKey(target, parts, row);
    }
    for (const group of sharing) this.requireOwnParent(group, partsOf, row);
  }

  /** A row whose parents are all shared would be shared too. */
  private requireOwnParent(sharing: readonly Target[], partsOf: PartsOf, row: WrittenRow): void {
    const set = sharing.flatMap((target) => [partsOf(target.key)].flatMap((parts) => (parts ? { target, parts } : [])));
    if (set.length === 0) return;
    const written = [...new Set(set.flatMap(({ parts }) => parts))].filter(({ cell }) => cell);
    // An update that only clears a key has no other cell for the check.
    for (const column of written.length > 0 ? [] : sharing.flatMap(({ key }) => key.columns)) {
      const cell = row.cellOf(column);
      if (cell?.isDefault) cell.set(['NULL']);
      if (cell) written.push({ column, sql: cell.sql, cell });
    }
    const ways = set.map(({ target, parts }) => this.points(target, parts, row));
    const isUnset = allOf(set.map(({ parts }) => this.isUnset(parts)));
    if (written.length > 0) this.abortUnless(anyOf([...ways, isUnset]), written, set[0].target.violation);
  }

  private checkKey(target: Target, parts: readonly Part[], row: WrittenRow): void {
    const { rewrite, write, isChange } = this.writing;
    if (isSelectedFromParent(rewrite, target, parts)) return;
    const isKnown = parts.every(({ known }) => known) && (target.newRows?.areKnownFor(row) ?? true);
    const isRight = (each: readonly Part[]): Sql =>
      anyOf([...(target.takesNull ? [this.isUnset(each)] : []), this.points(target, each, row)]);
    let pointing: Sql;
    if (isKnown && KeyList.takes(target, rewrite.dialect)) {
      const earlier = !isChange && isPlainValues(write) ? this.lists.get(target) : undefined;
      const list = earlier ?? new KeyList(target, rewrite.dialect);
      list.rows.push(parts.map(({ known }) => known as Value));
      if (earlier) return;
      this.lists.set(target, list);
      pointing = list.condition();
      if (!target.key.isOfSome) rewrite.probes.push({ condition: pointing, error: target.violation });
    } else if (this.gathers && parts.every((part) => ValueTable.takes(part, rewrite.script))) {
      const earlier = this.tables.get(target);
      const table = earlier ?? new ValueTable(rewrite.dialect);
      const values = this.valuesOf(target.key, parts);
      // The arms of a UNION must agree on a collation.
      rewrite.editor.spend(table.add(rewrite.dialect.boundRows ? values : target.rows.comparison.ofWritten(values)));
      if (earlier) return;
      this.tables.set(target, table);
      pointing = table.forAll(isRight(ValueTable.columnsFor(parts)));
    } else pointing = isRight(parts);
    this.abortUnless(
      anyOf([...this.isKept(target, parts, row), ...this.isUnbound(target, row), pointing]),
      parts,
      target.violation,
    );
  }

  private points({ key, rows, rowsForNew, newRows, mustBeSole }: Target, parts: readonly Part[], row: WrittenRow): Sql {
    const values = this.valuesOf(key, parts);
    const visible = allOf([rows.holds(values, 'any'), ...(mustBeSole ? rows.hidesNone(values, 'any') : [])]);
    if (this.comparisons > MAX_COMPARISONS)
      throw uncheckable(key.table, key.columns[0], 'too many rows may point at each other by computed values');
    this.comparisons += parts[0].cell ? (newRows?.size ?? 0) : 0;
    const isNew = newRows?.include(values, row);
    return isNew ? anyOf([visible, allOf([isNew, ...rowsForNew.hidesNone(values, 'any')])]) : visible;
  }

  private requireOwner(keys: readonly (readonly Part[])[]): void {
    const isKnown = keys.every((parts) => parts.every(({ known }) => known));
    if (!isKnown) {
      const { rewrite } = this.writing;
      const [[{ column, cell }, second], other] = keys;
      if (cell && !second && !other) return cell.set(rewrite.unlessNull(column, cell.sql, this.noOwner));
      // PostgreSQL has no mode in which it would take NULL there.
      if (rewrite.dialect.failsWhole && keys.some((parts) => parts.every((part) => !part.column.nullable))) return;
      const isOwned: Sql = ['NOT (', ...allOf(keys.map((parts) => this.isUnset(parts))), ')'];
      return this.abortUnless(isOwned, [...new Set(keys.flat())], this.noOwner);
    }
    // One check for all rows, as they may be a great many.
    const { owning, noOwner } = this;
    const isSet = (binding: Binding, key: readonly Value[]): boolean =>
      key.every((value) => (value(binding) ?? null) !== null);
    const check: Check = (binding) => {
      if (!owning.every((row) => row.some((key) => isSet(binding, key)))) throw noOwner();
    };
    const isSure = keys.some((parts) => parts.every(({ cell }) => cell?.operand.type === 'literal' && !cell.isChanged));
    if (!isSure && owning.push(keys.map((parts) => parts.map(({ known }) => known as Value))) === 1)
      this.writing.rewrite.checks.push(check);
  }

  private readonly noOwner = (): DataGuardError =>
    new DataGuardError(
      'REFERENCE_VIOLATION',
      `A new row of "${this.ruled.table.name}" has no owner, so that no one could read it. ` +
        `Set ${this.keys.owners.map(describeKey).join(' or ')}, or pick other keys in foreignKeys.parents.`,
    );

  /** Where a check stands behind another part's assignment, the row no longer has that part's old value. */
  private isKept({ key, rows: { comparison } }: Target, parts: readonly Part[], { current }: WrittenRow): Sql[] {
    const written = inOrder(parts);
    if (!current || carrierOf(this.ruled.table, parts) !== written[0]) return [];
    const before = comparison.ofStored(parts.map(({ column }) => [current(column)]));
    const after = comparison.ofWritten(this.valuesOf(key, parts));
    return [allOf(written.map((part) => [...before[parts.indexOf(part)], ' = ', ...after[parts.indexOf(part)]]))];
  }

  /** A further key of a child table does not bind the other rows that an UPDATE of its ancestor reaches. */
  private isUnbound({ key: { isOfSome, binds = [] } }: Target, { qualifier }: WrittenRow): Sql[] {
    return isOfSome && qualifier ? [['NOT (', ...isStoredIn(qualifier, binds, this.writing.rewrite.dialect), ')']] : [];
  }

  /** An upsert's update branch takes it from the row that was proposed, which is checked as an insert. */
  private isProposed({ column, cell }: Part): boolean {
    const { rewrite, write, isChange } = this.writing;
    if (write.type !== 'insert' || !isChange) return false;
    const isFixed = this.ruled.rules.some(({ stamps }) =>
      stamps?.some((each) => each.column === column && each.onUpdate === 'verify'),
    );
    if (isFixed || !cell?.span || cell.isChanged) return isFixed;
    const { operand, span } = cell;
    const isExcluded =
      !rewrite.dialect.joinedWrites &&
      operand.type === 'column' &&
      operand.qualifier?.text.toLowerCase() === 'excluded';
    const name = isExcluded ? operand.column : cell.isProposed ? nameAt(rewrite.script, span.from + 2) : undefined;
    return name !== undefined && rewrite.catalog.isColumn(column, name);
  }

  private valuesOf({ parentColumns }: Key, parts: readonly Part[]): Sql[] {
    return parts.map((part, at) => storedValueOf(this.writing.rewrite, part, parentColumns[at]));
  }

  private isUnset(parts: readonly Part[]): Sql {
    const { rewrite } = this.writing;
    return anyOf(parts.map(({ column, sql }) => ['(', ...rewrite.typed(column, sql), ') IS NULL']));
  }

  private abortUnless(condition: Sql, parts: readonly Part[], error: () => DataGuardError): void {
    const { rewrite } = this.writing;
    const { column, cell } = carrierOf(this.ruled.table, parts);
    cell?.set(rewrite.orAbortInAnyMode(condition, rewrite.typed(column, cell.sql), error));
  }
}
