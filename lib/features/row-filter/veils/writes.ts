import type { Origin } from '../../../catalog/resolution/output';
import type { Column } from '../../../catalog/table';
import type { Sql } from '../../../pipeline/guard';
import { columnReferencesOf } from '../../../sql/column-references';
import { within } from '../../../sql/lookups';
import type { Assignment, Script } from '../../../sql/structure';
import { inside, skip, type Span, splitList, textOf, unbracket } from '../../../sql/token';
import type { DataGuardError } from '../../../support/data-guard.error';
import type { Change } from '../assignments';
import type { Cell } from '../cell';
import { forAllSelected } from '../changes';
import { isPortable, isVolatile } from '../formula';
import { and, not, or, sqlOf, type Truth } from '../logic';
import { type Rewrite, type RuledTable, unsafe } from '../rewrite';
import { maskOf } from './mask';
import { isSameText, isSameValue } from './same-value';
import { columnMasked, type Lock, type RowTest, type Veil } from './veil';

/** The parts of an expression that may be its value as they are, and that decide nothing in it. */
function outcomesOf(script: Script, bracketed: Span): Span[] {
  const { tokens } = script;
  const span = unbracket(tokens, bracketed);
  const { from, to } = span;
  const { key } = tokens[from];
  const list = tokens[from + 1].link === to - 1 ? splitList(tokens, inside(tokens, from + 1)) : [];
  const parts = /^(COALESCE|IFNULL)$/.test(key) ? list.slice(-1) : /^I?IF$/.test(key) ? list.slice(1) : [];
  let [start, depth] = [-1, 0];
  for (let at = from; key === 'CASE' && at < to; at = skip(tokens, at)) {
    const word = tokens[at].key;
    if (depth === 1 && /^(WHEN|THEN|ELSE|END)$/.test(word)) {
      if (start >= 0) parts.push({ from: start, to: at });
      start = word === 'THEN' || word === 'ELSE' ? at + 1 : -1;
    }
    depth += word === 'CASE' ? 1 : word === 'END' ? -1 : 0;
    if (depth === 0 && at < to - 1) return [span];
  }
  return parts.length > 0 ? parts.flatMap((part) => outcomesOf(script, part)) : [span];
}

type Tests = readonly (RowTest | boolean | undefined)[];

interface Target {
  readonly assignment: Assignment;
  readonly column: Column;
  readonly veil?: Veil;
  readonly lock?: Lock;
}

/** Keeps a stored value where an update writes back what the caller was shown, and denies changes of locked columns. */
export class VeiledWrites {
  private readonly targets: Target[];

  constructor(
    private readonly rewrite: Rewrite,
    private readonly ruled: RuledTable,
    private readonly change: Change,
  ) {
    const { table, rules } = ruled;
    const { ref, own, access } = change;
    const stamped = rules.flatMap(({ stamps = [] }) => stamps.filter(({ onUpdate }) => onUpdate !== 'free'));
    this.targets = own.flatMap((assignment) => {
      const column = rewrite.catalog.column(table, assignment.column);
      if (!column || stamped.some((stamp) => stamp.column === column)) return [];
      const given = rewrite.veils.of({ ref, column });
      const veil = given?.shows === true && !given.mask ? undefined : given;
      const lock = rules.map(({ lockOn }) => lockOn?.(column, access.actions[0])).find(Boolean);
      return (veil ?? lock) ? { assignment, column, veil, lock } : [];
    });
  }

  apply(cellOf: (column: Column) => Cell | undefined): void {
    for (const target of this.targets) this.guard(target, cellOf(target.column) as Cell);
  }

  private guard(target: Target, cell: Cell): void {
    const { rewrite } = this;
    const { qualifier } = this.change;
    const { column, veil, lock } = target;
    if (cell.isDefault && !lock) return;
    if (cell.isDefault) this.spellDefault(column, cell);
    if (veil) rewrite.veils.acted.add(veil.policy);
    const current = `${qualifier}.${rewrite.quote(column)}`;
    // A cast to a domain would cut a text that is too long.
    const value = rewrite.typed({ ...column, type: column.baseType ?? column.type }, cell.sql);
    const shows: Truth = typeof veil?.shows === 'object' ? veil.shows.holds(qualifier) : (veil?.shows ?? true);
    const isMask: Truth = veil?.mask
      ? isSameText(rewrite, value, [`(${maskOf(veil.mask, current, rewrite.dialect)})`])
      : and([not(shows), ['(', ...value, ') IS NULL']]);
    const unless = (isKept: Truth, written: Sql): Sql =>
      this.unlessComputedFromMask(target, shows, [
        'CASE WHEN ',
        ...sqlOf(isKept),
        ` THEN ${current} ELSE `,
        ...written,
        ' END',
      ]);
    if (!lock) return this.assign(target, cell, unless(isMask, value), [veil?.shows]);

    const isAhead = this.isCheckedAhead(target, cell);
    const isKept = or([isMask, and([shows, this.isPresent(column, value, current, isAhead)])]);
    this.probe(cell, isKept, lock);
    const orDenied = (sql: Sql): Sql => rewrite.orAbort(lock.holds(qualifier, rewrite.abortFor), sql, lock.error);
    if (!isAhead) return this.assign(target, cell, unless(isKept, orDenied(value)), [veil?.shows, lock]);
    const carrier = column.type === 'bit' ? `${qualifier}.${rewrite.quote(this.ruled.table.columns[0])}` : current;
    this.lead(carrier, ['CASE WHEN ', ...sqlOf(isKept), ` THEN ${carrier} ELSE `, ...orDenied([carrier]), ' END']);
    if (veil) this.assign(target, cell, unless(isMask, value), [veil.shows]);
  }

  /**
   * MySQL tests the row as the earlier assignments have left it, and converts the branches of a CASE to one type. So there
   * a lock is checked by a first assignment that changes nothing. A time needs the CASE, to keep its microseconds.
   */
  private isCheckedAhead(target: Target, cell: Cell): boolean {
    const needsCase = target.column.family === 'time' && !this.isLate(target, [target.veil?.shows, target.lock]);
    return this.rewrite.dialect.sequentialAssignments && !needsCase && this.isMovable(target, cell);
  }

  /** In its own place, or ahead of the assignments that change what its tests read. */
  private assign(target: Target, cell: Cell, sql: Sql, tests: Tests): void {
    const { column, assignment } = target;
    if (!this.isLate(target, tests)) return cell.set(sql);
    const isChecked = this.change.checks.some(({ columns }) => columns.includes(column));
    if (!this.isMovable(target, cell) || isChecked || this.isReadByOthers(target)) {
      const problem = `"${column.name}" is set after a column that decides who may`;
      throw unsafe(this.ruled.table, problem, 'Set it first, or in a statement of its own');
    }
    this.lead(`${this.change.qualifier}.${this.rewrite.quote(column)}`, sql);
    this.rewrite.editor.replace({ from: this.commaBefore(assignment), to: (cell.span as Span).to });
  }

  private lead(column: string, sql: Sql): void {
    this.rewrite.editor.open(this.change.assignments.span.from, `${column} = `, ...sql, ', ');
  }

  private isLate({ assignment }: Target, tests: Tests): boolean {
    return tests.some(
      (test) => typeof test === 'object' && test.columns.some((each) => this.isSetBefore(each, assignment)),
    );
  }

  /** Whether its value is the same when it is computed first, and when it is computed again. */
  private isMovable({ assignment }: Target, cell: Cell): boolean {
    const { rewrite } = this;
    const readsEarlier = cell.readsRow(rewrite, this.ruled.table, (read) => this.isSetBefore(read, assignment));
    return !readsEarlier && (cell.known !== undefined || !isVolatile(textOf(rewrite.script, cell.span as Span)));
  }

  /** A time is given back as JavaScript has read it, to the millisecond. */
  private isPresent(column: Column, value: Sql, current: string, isExact: boolean): Truth {
    const { rewrite } = this;
    const cut =
      !isExact &&
      /^(timestamp|datetime)/i.test(column.baseType ?? column.type) &&
      rewrite.dialect.toMilliseconds?.(current);
    return or([current, ...(cut ? [cut] : [])].map((held) => isSameValue(rewrite, column, value, [held])));
  }

  /** `SET email = lower(email)` would put what it makes of the mask in the place of the stored value. */
  private unlessComputedFromMask({ assignment, column, veil }: Target, shows: Truth, sql: Sql): Sql {
    const { script, resolver } = this.rewrite;
    const value = assignment.value as Span;
    if (!veil || shows === true) return sql;
    const outcomes = new Map(outcomesOf(script, value).map(({ from, to }) => [from, to]));
    const { table } = this.ruled;
    const isOwn = (origin: Origin): boolean => origin.table === table && origin.column === column;
    const computed = within(columnReferencesOf(script), value, ({ span }) => span.from).flatMap((reference) => {
      const isOutcome = outcomes.get(reference.span.from) === reference.span.to;
      return resolver
        .meaningsOf(reference)
        .flatMap(({ origins, plain }) => (isOutcome && plain ? [] : origins.filter(isOwn)));
    });
    if (computed.length === 0) return sql;
    const error = (): DataGuardError =>
      columnMasked(
        table,
        veil,
        'a value that is computed from it would overwrite the stored one',
        'Give it a new value',
      );
    if (shows === false || computed.some(({ ref }) => ref !== this.change.ref)) throw error();
    return this.rewrite.orAbort(shows, sql, error);
  }

  private spellDefault(column: Column, cell: Cell): void {
    const { fallback = 'NULL' } = column;
    if (!isPortable(this.rewrite, fallback))
      throw unsafe(this.ruled.table, `the default of "${column.name}" cannot be checked`, 'Give it a plain value');
    cell.set([`(${fallback})`]);
  }

  private isSetBefore(column: Column, assignment: Assignment): boolean {
    const { catalog, dialect } = this.rewrite;
    const isEarlier = (other: Assignment): boolean =>
      other.column.at < assignment.column.at && catalog.isColumn(column, other.column);
    return dialect.sequentialAssignments && this.change.own.some(isEarlier);
  }

  private isReadByOthers({ column, assignment }: Target): boolean {
    const { script, catalog } = this.rewrite;
    const earlier = { from: this.change.assignments.span.from, to: assignment.column.at };
    const tests = this.targets.flatMap(({ veil, lock, column: own }) => (own === column ? [] : [veil?.shows, lock]));
    return (
      tests.some((test) => typeof test === 'object' && test.columns.includes(column)) ||
      within(columnReferencesOf(script), earlier, ({ span }) => span.from).some(
        ({ name }) => name && catalog.isColumn(column, name),
      )
    );
  }

  private commaBefore({ column }: Assignment): number {
    let { at } = column;
    while (this.rewrite.script.tokens[at].key !== ',') at--;
    return at;
  }

  /** For `observe`. */
  private probe(cell: Cell, isKept: Truth, lock: Lock): void {
    const { rewrite } = this;
    const { write, ref, access, qualifier } = this.change;
    if (!rewrite.isObserved || !cell.known || write.type !== 'update') return;
    const condition = forAllSelected(rewrite, write, ref, access, sqlOf(or([isKept, lock.holds(qualifier)])));
    if (condition) rewrite.probes.push({ condition, error: lock.error });
  }
}
