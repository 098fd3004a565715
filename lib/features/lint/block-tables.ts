import type { PlanInput } from '../../pipeline/guard';
import { type Condition, conditionOf } from '../../sql/condition';
import { exactPath, type Identifier } from '../../sql/names';
import { blocksAt, type Leaf, resolve } from '../../sql/references';
import { tablesOf } from '../../sql/sources';
import type { Block, Join, FromItem } from '../../sql/structure';
import { type Clause, clauseOf, type Comparison, type Locate, type Reading, type Test, type Use } from './clauses';

/** The columns that say where a row is stored. */
export const ROW_ADDRESSES = new Set(['rowid', '_rowid_', 'ctid']);

const equal = ({ reading, column }: Use, other: Use): Comparison => ({
  reading,
  column: column.name,
  operator: '=',
  value: other.column.name,
  needs: [other.reading],
});

/** The stored tables of one FROM. A column of any other source counts as a value that is at hand. */
export class BlockTables {
  private readonly readings = new Map<Leaf | undefined, Reading>();
  readonly all: readonly Reading[];

  constructor(
    readonly input: PlanInput,
    readonly block: Block,
  ) {
    const { mapping } = input.call;
    for (const ref of tablesOf(block.from)) {
      const table = ref.isCte || ref.columnAliases ? undefined : input.catalog.find(ref.path);
      if (table && !table.isView)
        this.readings.set(ref, {
          table,
          roles: mapping.columnRolesOf(table),
          softDeletes: mapping.softDeleteColumnsOf(table),
        });
    }
    this.all = [...this.readings.values()];
  }

  in(source: FromItem): Reading[] {
    return tablesOf(source).flatMap((ref) => this.readings.get(ref) ?? []);
  }

  clauseOf(condition: Condition): Clause {
    return clauseOf(this.input.script, condition, this.locate);
  }

  /** Its ON, or what its USING or NATURAL stands for. */
  conditionOf({ on, using, matchesByName, left, right }: Join): Clause {
    const { script } = this.input;
    if (on) return this.clauseOf(conditionOf(script, on));
    if (!matchesByName) return { type: 'and', parts: [] };
    const [lefts, rights] = [this.in(left), this.in(right)];
    const names = using ?? exactPath(...new Set(rights.flatMap(({ table }) => table.columns.map(({ name }) => name))));
    const parts = names.flatMap((name): Test[] => {
      const [ones, others] = [this.usesOf(name, lefts), this.usesOf(name, rights)];
      const pairs = ones.flatMap((one) => others.map((other) => [one, other]));
      const links = pairs.map((uses): Test => ({
        type: 'test',
        uses,
        comparisons: [equal(uses[0], uses[1]), equal(uses[1], uses[0])],
      }));
      if (links.length > 0 || !using) return links;
      // The other side is a view, a subquery or a function.
      return [...ones, ...others].map((use) => ({
        type: 'test',
        uses: [use],
        comparisons: [{ ...equal(use, use), needs: [] }],
      }));
    });
    return { type: 'and', parts };
  }

  private usesOf(name: Identifier, among: readonly Reading[]): Use[] {
    const lower = name.text.toLowerCase();
    const address = ROW_ADDRESSES.has(lower) ? { name: lower, type: '' } : undefined;
    return among.flatMap((reading) => {
      const column = this.input.catalog.column(reading.table, name) ?? address;
      return column ? { reading, column } : [];
    });
  }

  private readonly locate: Locate = ({ name, qualifiers }) => {
    const { script } = this.input;
    if (!name) return undefined;
    if (qualifiers.length === 0)
      return blocksAt(script, name.at)[0] === this.block ? this.usesOf(name, this.all).at(0) : undefined;
    const reading = this.readings.get(resolve(script, qualifiers));
    return reading && this.usesOf(name, [reading]).at(0);
  };
}
