import type { Column, Table } from '../../catalog/table';
import { fold, type Identifier } from '../../sql/names';
import { nameAt, operandOf } from '../../sql/operands';
import { branchesOf, exposedName, joinsOf, leavesOf } from '../../sql/sources';
import type { DerivedTable, Name, Query, Script, Select, SelectItem, TableRef } from '../../sql/structure';
import { only, type Span, textOf, unbracket } from '../../sql/token';

export type Leaf = TableRef | DerivedTable;

export const qualifierOf = (leaf: Leaf): Name | undefined => (leaf.type === 'table' ? exposedName(leaf) : leaf.alias);

/** A column of one of the tables in FROM. */
export interface Origin {
  readonly leaf: Leaf;
  readonly name: string;
  readonly column?: Column;
}

/** A column of a query's result. */
export interface Output {
  /** Missing for an expression without an alias. */
  readonly name?: string;
  /** Missing for one of those that a `*` stands for. */
  readonly value?: Span;
  readonly origin?: Origin;
}

/** What an ORDER BY term means: a column of the result, or an expression that can stand in the select list. */
type Meaning = Output | 'expression' | 'unknown';

/** The columns of a query's result, as far as its text and the catalog tell them. */
export class Outputs {
  /** Undefined stands for a `*` whose columns are not known. */
  readonly list: readonly (Output | undefined)[];
  private readonly first: Select | undefined;

  constructor(
    private readonly script: Script,
    query: Query,
    private readonly tableOf: (ref: TableRef) => Table | undefined,
  ) {
    const [first, another] = branchesOf(query);
    this.first = first.type === 'select' ? first : undefined;
    const list =
      first.type === 'values' ? first.rows[0].cells.map(() => ({})) : first.items.flatMap((item) => this.expand(item));
    // A set operation has the names of its first branch, and the values of all.
    this.list = another ? list.map((output: Output | undefined) => output && { name: output.name }) : list;
  }

  get width(): number | undefined {
    return this.list.includes(undefined) ? undefined : this.list.length;
  }

  get hasDuplicateNames(): boolean {
    const { script } = this;
    const nameOf = ({ name, value }: Output): string | undefined =>
      name ?? (value && script.dialect.namesColumnsByText ? textOf(script, value) : undefined);
    const names = this.list.flatMap((output) => (output && nameOf(output)) ?? []).map((name) => this.keyOf(name));
    return new Set(names).size < names.length;
  }

  named(name: string): Output[] {
    return this.list.flatMap((output) => (output?.name !== undefined && this.isSame(output.name, name) ? output : []));
  }

  /** From 1, if no `*` of unknown width comes before it. */
  positionOf(output: Output): number | undefined {
    const at = this.list.indexOf(output);
    return this.list.slice(0, at).includes(undefined) ? undefined : at + 1;
  }

  withOrigin({ leaf, name }: Origin): Output | undefined {
    return this.list.find((output) => output?.origin?.leaf === leaf && this.isSame(output.origin.name, name));
  }

  /** The column that an expression is, if it is one and its table can be told. */
  originOf(span: Span): Origin | undefined {
    const operand = operandOf(this.script, span);
    if (operand.type !== 'column') return undefined;
    const leaves = this.leavesCalled(operand.qualifier);
    if (leaves.length === 0) return undefined;
    const name = this.stored(operand.column);
    return this.inFrom(name, ...leaves) ?? (leaves.length === 1 ? { leaf: leaves[0], name } : undefined);
  }

  /** The one column of that name among the tables, or else among all in FROM. */
  inFrom(name: string, ...leaves: Leaf[]): Origin | undefined {
    const found = (leaves.length > 0 ? leaves : this.leavesCalled(undefined))
      .flatMap((leaf) => this.columnsOf(leaf) ?? [])
      .filter((origin) => this.isSame(origin.name, name));
    return found.length === 1 ? found[0] : undefined;
  }

  meaningOf(term: Span): Meaning {
    const { script } = this;
    const operand = operandOf(script, term);
    if (operand.type === 'literal' && typeof operand.value === 'number') {
      const output = this.list[operand.value - 1];
      return output && this.positionOf(output) ? output : 'unknown';
    }
    // To MySQL and SQLite a position is still one with a sign, in brackets or with a collation.
    const [number, next] = script.tokens
      .slice(term.from, term.to)
      .filter(({ key }) => !['+', '-', '(', ')'].includes(key));
    if (number?.type === 'number' && (!next || next.key === 'COLLATE')) return 'unknown';
    // MySQL's client writes the value in, and a number then is a position.
    if (operand.type === 'parameter') return 'unknown';
    const [byName] = operand.type === 'column' && !operand.qualifier ? this.named(this.stored(operand.column)) : [];
    const origin = this.originOf(term);
    const same = byName ?? (origin && this.withOrigin(origin)) ?? this.withText(term);
    return same ?? (this.usesAlias(term) ? 'unknown' : 'expression');
  }

  private withText(term: Span): Output | undefined {
    const { script } = this;
    const text = textOf(script, unbracket(script.tokens, term));
    // Two `?` are two values.
    if (
      script.tokens
        .slice(term.from, term.to)
        .some(({ type, start }) => type === 'parameter' && script.sql[start] === '?')
    )
      return undefined;
    return this.list.find((output) => output?.value && textOf(script, unbracket(script.tokens, output.value)) === text);
  }

  /** MySQL and SQLite let an ORDER BY compute with the aliases, which the select list itself cannot. */
  private usesAlias({ from, to }: Span): boolean {
    const { script } = this;
    const { tokens } = script;
    if (script.dialect.postgresGrammar) return false;
    for (let at = from; at < to; at++) {
      const isAlone = tokens[at - 1].key !== '.' && tokens[at + 1].key !== '.' && tokens[at + 1].key !== '(';
      const name = isAlone ? nameAt(script, at)?.text : undefined;
      if (name === undefined) continue;
      if (this.named(name).some(({ origin }) => !this.isSame(origin?.name ?? '', name))) return true;
      if (this.list.some((output) => this.mayEndInAlias(output, name))) return true;
    }
    return false;
  }

  /** A string at the end of an item may be its alias, written without AS. */
  private mayEndInAlias(output: Output | undefined, name: string): boolean {
    if (!output?.value || output.name || output.value.to - output.value.from <= 1) return false;
    const { script } = this;
    const last = output.value.to - 1;
    return script.tokens[last].type === 'string' && this.isSame(textOf(script, only(last)).slice(1, -1), name);
  }

  /** A name as the result's column has it. */
  stored(name: Identifier): string {
    const { columnCase } = this.script.dialect;
    return columnCase === 'lowerUnlessQuoted' ? fold(name, columnCase) : name.text;
  }

  private keyOf(text: string): string {
    return fold({ text, quoted: true }, this.script.dialect.columnCase);
  }

  private isSame(one: string, other: string): boolean {
    return this.keyOf(one) === this.keyOf(other);
  }

  private leavesCalled(qualifier: Identifier | undefined): Leaf[] {
    const { tableCase } = this.script.dialect;
    return leavesOf(this.first?.from).filter((leaf) => {
      const name = qualifierOf(leaf);
      return !qualifier || (name && fold(name, tableCase) === fold(qualifier, tableCase));
    });
  }

  private columnsOf(leaf: Leaf): Origin[] | undefined {
    if (leaf.columnAliases) return undefined;
    if (leaf.type === 'table') {
      const table = leaf.isCte ? undefined : this.tableOf(leaf);
      return table?.columns.map((column) => ({ leaf, name: column.name, column }));
    }
    const inner = leaf.query && new Outputs(this.script, leaf.query, this.tableOf).list;
    if (!inner?.every((output): output is Output & { name: string } => output?.name !== undefined)) return undefined;
    // The inner query may have an outer join.
    return inner.map(({ name, origin }) => ({
      leaf,
      name,
      column: origin?.column && { ...origin.column, nullable: true },
    }));
  }

  private expand({ value, alias, isStar }: SelectItem): (Output | undefined)[] {
    const { script } = this;
    if (!isStar)
      return [{ name: alias ? this.stored(alias) : this.impliedName(value), value, origin: this.originOf(value) }];
    const qualifier =
      value.to - value.from > 2 && this.first?.form === 'select' ? nameAt(script, value.to - 3) : undefined;
    const leaves = this.leavesCalled(qualifier);
    if (leaves.length === 0 || (!qualifier && joinsOf(this.first?.from).some((join) => join.matchesByName)))
      return [undefined];
    return leaves.flatMap((leaf): (Output | undefined)[] => {
      const shown = this.columnsOf(leaf)?.filter(({ column }) => column?.positional ?? true);
      return shown?.map((origin) => ({ name: origin.name, origin })) ?? [undefined];
    });
  }

  /** PostgreSQL also names a call after its function, and a cast after what it casts. */
  private impliedName(span: Span): string | undefined {
    const { script } = this;
    const { tokens } = script;
    const operand = operandOf(script, span);
    if (operand.type === 'column') return this.stored(operand.column);
    if (!script.dialect.postgresGrammar) return undefined;
    if (span.to - span.from > 2 && tokens[span.to - 2].key === '::')
      return this.impliedName({ from: span.from, to: span.to - 2 });
    const isCall = tokens[span.from + 1].key === '(' && tokens[span.from + 1].link === span.to - 1;
    return isCall && tokens[span.from].key !== 'CAST' ? this.impliedName(only(span.from)) : undefined;
  }
}
