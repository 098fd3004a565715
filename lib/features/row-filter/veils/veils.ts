import { type Origin, type Output, storedIn } from '../../../catalog/resolution/output';
import type { Column } from '../../../catalog/table';
import type { Call } from '../../../pipeline/call';
import type { Leaf } from '../../../sql/references';
import type { TableRef } from '../../../sql/structure';
import type { DataGuardError } from '../../../support/data-guard.error';
import type { RuledTable } from '../rewrite';
import { columnMasked, type Veil, veilsOf } from './veil';

/** The columns that any statement so far has had a veil for, by the names that the entities know. */
export class VeiledColumns {
  private readonly names = new Set<string>();

  add(table: string, column: string): void {
    this.names.add(`${table}\0${column}`.toLowerCase());
  }

  has(table: string, column: string): boolean {
    return this.names.has(`${table}\0${column}`.toLowerCase());
  }
}

/** The veils of the tables in one statement. */
export class Veils {
  /** The policies whose veils have changed the statement. */
  readonly acted = new Set<string>();
  /** The tables of which it reads a masked column as it is stored. */
  readonly unmasked = new Set<string>();
  readonly byRef = new Map<Leaf, ReadonlyMap<Column, Veil>>();

  constructor(ruled: ReadonlyMap<TableRef, RuledTable>, { runtime, logicalNames }: Call) {
    for (const [ref, { table, rules }] of ruled) {
      const veils = veilsOf(rules);
      if (veils.size > 0) this.byRef.set(ref, veils);
      for (const { name } of veils.keys())
        runtime.keep(VeiledColumns).add(logicalNames?.get(table.name) ?? table.name, name);
    }
  }

  /** Those of a table that hide something. */
  hiddenIn(leaf: Leaf | undefined): Veil[] {
    return [...((leaf && this.byRef.get(leaf)?.values()) ?? [])].filter(({ shows }) => shows !== true);
  }

  of({ ref, column }: Pick<Origin, 'ref' | 'column'>): Veil | undefined {
    return this.byRef.get(ref)?.get(column);
  }

  readonly isHidden = (origin: Origin): boolean => (this.of(origin)?.shows ?? true) !== true;

  /** A hidden column that goes into one of the values. */
  behind(outputs: readonly Output[]): Origin | undefined {
    for (const { origins } of outputs) for (const origin of origins) if (this.isHidden(origin)) return origin;
    return undefined;
  }

  /** Whether the value comes straight from a table, and has a hidden column in it. */
  readsStored(output: Output): boolean {
    const origin = storedIn(output);
    return output.isRow ? this.hiddenIn(output.leaf).length > 0 : origin !== undefined && this.isHidden(origin);
  }

  noteRead(outputs: readonly Output[]): void {
    for (const origin of outputs.flatMap(({ origins }) => origins)) {
      const veil = this.of(origin);
      if (veil?.shows === true) this.unmasked.add(origin.table.name);
      else if (veil) this.acted.add(veil.policy);
    }
  }

  refusal(origin: Origin, problem: string, remedy?: string): DataGuardError {
    return columnMasked(origin.table, this.of(origin) as Veil, problem, remedy);
  }
}
