import type { Catalog } from '../../catalog/catalog';
import { ANY_CALL, type Index } from '../../catalog/table';
import type { PlanInput } from '../../pipeline/guard';
import { conditionOf } from '../../sql/condition';
import { parse } from '../../sql/parse';
import type { Script } from '../../sql/structure';
import type { Span } from '../../sql/token';
import { isolationNamesOf } from '../row-filter/isolation-columns';
import { ROW_ADDRESSES } from './block-tables';
import { type Clause, clauseOf, type Comparison, conjunctsOf, type Reading, type Test, testsIn } from './clauses';
import { normalFormOf } from './normal-form';
import { addedColumnOf, isTreeTest } from './orm-sql';
import { operatorName } from './sides';

/** What `use` makes of an expression from the catalog, if it can be read. */
function read<T>(sql: string | undefined, catalog: Catalog, use: (script: Script, span: Span) => T): T | undefined {
  const script = sql ? parse(`SELECT ${sql}`, catalog.dialect) : undefined;
  return script && script.tokens.length > 2 ? use(script, { from: 1, to: script.tokens.length - 1 }) : undefined;
}

/** The condition of a partial index, if it can be read. */
function storedClause(sql: string | undefined, reading: Reading, catalog: Catalog): Clause | undefined {
  return read(sql, catalog, (script, span) =>
    clauseOf(script, conditionOf(script, span), ({ name }) => {
      const column = name && catalog.column(reading.table, name);
      return column && { reading, column };
    }),
  );
}

/** A way to find a table's rows through an index: the tables that must have been read before. */
export type AccessPath = readonly Reading[];

const B_TREE = new Set(['=', '<=>', '<', '<=', '>', '>=', 'BETWEEN', 'IN', 'IS', 'IS NOT', 'LIKE']);
const AS_IF = new Map(Object.entries({ IN: '=', '<=>': '=', BETWEEN: '>=' }));
/** Each branch of each OR looks at these, which would take square time without a bound. */
const MOST_AROUND = 16;

interface Searchable {
  readonly index: Index;
  readonly forms: readonly (string | undefined)[];
  /** What a row must meet to be in the index. */
  readonly demands: readonly Clause[];
}

const isSameSubject = (one: Comparison, other: Comparison): boolean =>
  one.reading === other.reading && one.column === other.column && one.expression === other.expression;

/** A parameter may have any value, and a demand that is not a plain one is met by any test of its columns. */
function isMet(demand: Clause, known: readonly Test[]): boolean {
  const wanted = demand.type === 'test' ? demand.comparisons.at(0) : undefined;
  const givenBy = ({ comparisons }: Test): Comparison[] =>
    comparisons.filter((each) => wanted && isSameSubject(each, wanted));
  if (wanted?.operator === 'IS NOT') return known.some((test) => !test.takesNull && givenBy(test).length > 0);
  if (wanted?.operator === '=' || wanted?.operator === 'IS')
    return known
      .flatMap(givenBy)
      .some(
        ({ operator, value }) =>
          ['=', 'IN', 'IS'].includes(operator) &&
          (value === wanted.value || (value === '?' && wanted.value !== 'null')),
      );
  const columns = testsIn(demand).flatMap(({ uses }) => uses.map(({ column }) => column));
  return known.some(({ uses }) => uses.some(({ column }) => columns.includes(column)));
}

/** How the indexes of one table can be searched. */
export class TableIndexes {
  private readonly indexes: readonly Searchable[];
  /** The columns that the row filter will compare. */
  private readonly isolating: readonly string[];

  constructor(
    private readonly input: PlanInput,
    private readonly reading: Reading,
  ) {
    this.isolating = isolationNamesOf(reading.table, input);
    const isIsolation = (clause: Clause): boolean =>
      testsIn(clause).every(({ uses }) => uses.every(({ column }) => this.isolating.includes(column.name)));
    this.indexes = reading.table.indexes
      .filter(({ isUnused }) => !isUnused)
      .map((index) => {
        const condition = storedClause(index.where, reading, input.catalog);
        return {
          index,
          forms: index.columns.map((_name, at) => read(index.expressions?.[at], input.catalog, normalFormOf)),
          demands: condition ? conjunctsOf(condition).filter((each) => !isIsolation(each)) : [],
        };
      });
  }

  /** `around` are the tests that hold wherever the clause does. */
  pathsFor(clause: Clause, around: readonly Test[] = []): AccessPath[] {
    const parts = conjunctsOf(clause);
    const tests = parts.filter((part) => part.type === 'test');
    const known = [...around, ...tests];
    const usable = this.indexes.filter(({ demands }) => demands.every((demand) => isMet(demand, known)));
    // Such an index holds only rows that were asked for.
    const narrows = (demand: Clause): boolean =>
      demand.type === 'test' &&
      !addedColumnOf(demand) &&
      demand.comparisons.some(({ operator }) => operator === '=' || operator === 'IS');
    if (usable.some(({ demands }) => demands.some(narrows))) return [[]];
    const added = known.filter((test) => this.isUsedBy(test)).map((test) => addedColumnOf(test));
    const given = [...new Set([...this.isolating, ...added])];
    const inner = known.slice(0, MOST_AROUND);
    return parts.flatMap((part) => {
      if (part.type === 'test') return this.pathsForTest(part, usable, given);
      const branches = part.parts.map((each) => this.pathsFor(each, inner).sort((a, b) => a.length - b.length));
      return branches.every(({ length }) => length > 0) ? [[...new Set(branches.flatMap(([path]) => path))]] : [];
    });
  }

  /** Whether an index is made for the test's expression, operator or function, which a plain one cannot search by. */
  isMadeFor(test: Test): boolean {
    return this.indexes.some((each) =>
      each.index.columns.some(
        (name, at) => (name === '' || each.index.operators) && this.pathsAt(test, each, at).length > 0,
      ),
    );
  }

  private isUsedBy({ uses }: Test): boolean {
    return uses.some(({ reading }) => reading === this.reading);
  }

  /** A B-tree is searched from its first place, or from the first after those that are `given`. */
  private pathsForTest(
    test: Test,
    usable: readonly Searchable[],
    given: readonly (string | undefined)[],
  ): AccessPath[] {
    const isOwn = this.isUsedBy(test);
    if (test.isFalse || (test.call === 'MATCH' && (isOwn || test.uses.length === 0))) return [[]];
    if (!isOwn) return [];
    if (isTreeTest(test)) return [[]];
    if (addedColumnOf(test) && test.comparisons[0].operator === 'IS') return [];
    const byAddress = test.comparisons.filter(({ column = '' }) => ROW_ADDRESSES.has(column));
    const byIndex = usable.flatMap((each) => {
      const { columns, operators } = each.index;
      const first = operators ? -1 : columns.findIndex((name) => !given.includes(name));
      return columns.flatMap((_name, at) => (first < 0 || at <= first ? this.pathsAt(test, each, at) : []));
    });
    return [...byAddress.map(({ needs }) => needs), ...byIndex];
  }

  private pathsAt({ comparisons, uses, call }: Test, { index, forms }: Searchable, at: number): AccessPath[] {
    const [name, operators] = [index.columns[at], index.operators?.[at].map(operatorName)];
    const isArgument = uses.some(({ reading, column }) => reading === this.reading && column.name === name);
    if (call && isArgument && operators?.includes(ANY_CALL))
      return [uses.map(({ reading }) => reading).filter((reading) => reading !== this.reading)];
    const isHere = ({ reading, column, expression }: Comparison): boolean =>
      reading === this.reading &&
      (name ? column === name : expression !== undefined && expression === (forms[at] ?? expression));
    const isSearch = ({ operator, value }: Comparison): boolean => {
      if (operators) return operators.includes(AS_IF.get(operator) ?? operator);
      if (operator === 'LIKE') return !/^[^'?]*'[%_]/.test(value);
      return B_TREE.has(operator) && !(value.startsWith('distinct ') && this.input.script.dialect.postgresGrammar);
    };
    return comparisons.filter((each) => isHere(each) && isSearch(each)).map(({ needs }) => needs);
  }
}
