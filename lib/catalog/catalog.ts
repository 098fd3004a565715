import type { Dialect } from '../sql/dialect';
import { fold, type Identifier } from '../sql/names';
import type { Column, Table } from './table';

export interface CatalogContents {
  /** As this server is set up: its quoting modes and its rules for case. */
  readonly dialect: Dialect;
  /** Where a name without a schema is looked for, in order. */
  readonly searchPath: readonly string[];
  readonly tables: readonly Table[];
  /** Whether a name belongs to the database's own catalog. Both arguments are in lower case. */
  readonly isSystem: (schema: string | undefined, name: string) => boolean;
}

/** The database's tables at one moment. */
export class Catalog {
  readonly dialect: Dialect;
  readonly tables: readonly Table[];
  private readonly byName = new Map<string, Table[]>();

  constructor(private readonly contents: CatalogContents) {
    this.dialect = contents.dialect;
    this.tables = contents.tables;
    const rank = ({ schema }: Table): number => contents.searchPath.indexOf(schema) + 1 || Number.MAX_SAFE_INTEGER;
    for (const table of [...this.tables].sort((a, b) => rank(a) - rank(b))) {
      const key = this.stored(table.name);
      const namesakes = this.byName.get(key);
      if (namesakes) namesakes.push(table);
      else this.byName.set(key, [table]);
    }
  }

  private stored(name: string): string {
    return fold({ text: name, quoted: true }, this.dialect.tableCase);
  }

  /** Every table of that name, in any schema. */
  named(name: Identifier): readonly Table[] {
    return this.byName.get(fold(name, this.dialect.tableCase)) ?? [];
  }

  find(path: readonly Identifier[]): Table | undefined {
    const namesakes = this.named(path[path.length - 1]);
    if (path.length === 1) return namesakes[0];
    const schema = fold(path[path.length - 2], this.dialect.tableCase);
    return namesakes.find((table) => this.stored(table.schema) === schema);
  }

  /** A table that is found only off the search path may have a newer namesake on it. */
  knows(path: readonly Identifier[]): boolean {
    const table = this.find(path);
    return table ? path.length > 1 || this.contents.searchPath.includes(table.schema) : this.isSystem(path);
  }

  isSystem(path: readonly Identifier[]): boolean {
    return this.contents.isSystem(path.at(-2)?.text.toLowerCase(), path[path.length - 1].text.toLowerCase());
  }

  isColumn(column: Column, name: Identifier): boolean {
    const { columnCase } = this.dialect;
    return fold({ text: column.name, quoted: true }, columnCase) === fold(name, columnCase);
  }

  column(table: Table, name: Identifier): Column | undefined {
    return table.columns.find((column) => this.isColumn(column, name));
  }

  /** Whether `table` or `schema.table` from the options means this table. */
  isCalled(table: Table, name: string): boolean {
    const wanted = this.stored(name);
    return wanted === this.stored(table.name) || wanted === this.stored(`${table.schema}.${table.name}`);
  }

  /** The name to show: with its schema only where a statement would need it. */
  labelOf(table: Table): string {
    return this.contents.searchPath.includes(table.schema) ? table.name : `${table.schema}.${table.name}`;
  }
}
