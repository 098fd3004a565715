import type { Column, Table } from '../../catalog/table';
import type { Binding, Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import type { Write } from '../../sql/structure';
import type { Cell } from '../row-filter/cell';
import { anyOf, rowOf } from '../row-filter/conditions';
import { listedColumns } from '../row-filter/insert';
import type { Rewrite } from '../row-filter/rewrite';
import type { WrittenRow } from '../row-filter/row-filter';
import { KeyComparison } from './key-comparison';
import { identityOf } from './key-values';
import type { Key } from './keys';
import { ParentInserts } from './parent-inserts';
import { savedRowsOf } from './typeorm/saved-rows';

/** The rows of a key's parent that are inserted together with the one that points at them, and so cannot be looked up. */
export class NewRows {
  private readonly spelt: readonly Cell[][];
  private readonly queries: readonly Sql[];
  private readonly areSpeltOut: boolean;

  private constructor(
    private readonly rewrite: Rewrite,
    write: Write,
    private readonly key: Key,
    private readonly logicalName: string,
    private readonly inserts: ParentInserts,
    /** The write is an insert into the parent itself, and lists these of its columns. */
    readonly ownColumns: readonly Column[],
  ) {
    const compared = inserts.comparedBy(write);
    const earlier = compared.filter(({ insert, returned }) => returned && insert.span.to < write.span.to);
    this.queries = earlier.flatMap(({ returned, isKnown }) => (isKnown ? [] : [returned as Sql]));
    this.spelt = compared.flatMap(({ spelt }) => spelt);
    this.areSpeltOut = this.queries.length === 0 && this.spelt.every((cells) => cells.every(({ known }) => known));
  }

  static of(rewrite: Rewrite, write: Write, isChange: boolean, key: Key, logicalName: string): NewRows | undefined {
    const inserts = ParentInserts.of(rewrite, write, key);
    const isOwn = write.type === 'insert' && !isChange && inserts.has(write);
    const listed = isOwn ? listedColumns(rewrite, write, key.parent as Table) : [];
    const ownColumns = key.parentColumns.filter((column) => listed.includes(column));
    const hasAny = inserts.tellsAny || ownColumns.length > 0 || savedRowsOf(rewrite.call);
    return hasAny ? new NewRows(rewrite, write, key, logicalName, inserts, ownColumns) : undefined;
  }

  /** Whether `testIn` knows them all. */
  areKnownFor({ source }: WrittenRow): boolean {
    return this.areSpeltOut && !(source && this.ownColumns.length > 0);
  }

  /** How many the text of `include` lists. */
  get size(): number {
    return this.spelt.length;
  }

  /** Gives a test of whether one of them has an `identityOf`. */
  testIn(binding: Binding): (identity: string) => boolean {
    const { parent, parentColumns } = this.key;
    const names = parentColumns.map(({ name }) => name);
    const rows = savedRowsOf(binding.call)?.({ schema: (parent as Table).schema, name: this.logicalName }, names) ?? [];
    const [spelt, saved] = [
      this.inserts.identitiesIn(binding),
      new Set(rows.map((row) => identityOf(parentColumns, row))),
    ];
    return (identity) => spelt.has(identity) || saved.has(identity);
  }

  private listOf(typed: (cells: readonly Cell[]) => Sql[]): Sql {
    const rows = joinParts(
      this.spelt.map((cells) => rowOf(typed(cells))),
      ', ',
    );
    this.rewrite.editor.spend(rows.length);
    return rows;
  }

  /** A condition that one of those in the statement has these values, if there are any. */
  include(values: readonly Sql[], { cellOf, source }: WrittenRow): Sql | undefined {
    const { rewrite, key, spelt } = this;
    const comparison = new KeyComparison(key, rewrite.dialect);
    const typed = (cells: readonly Cell[]): Sql[] =>
      cells.map((cell, at) => comparison.ofParent(rewrite.typed(key.parentColumns[at], cell.sql), at));
    const lists = [...this.queries];
    const own = source && this.ownColumns.length > 0 ? key.parentColumns.map(cellOf) : [undefined];
    if (source && own.every((cell) => cell !== undefined))
      lists.push(['SELECT ', ...joinParts(typed(own), ', '), ` FROM ${source()}`]);
    else if (spelt.length > 0) lists.push([rewrite.dialect.boundRows ? 'VALUES ' : '', { parts: this.listOf(typed) }]);
    return lists.length > 0
      ? anyOf(lists.map((list) => [...rowOf(comparison.ofWritten(values)), ' IN (', ...list, ')']))
      : undefined;
  }
}
