import { LRUCache } from 'lru-cache';
import { isDeepStrictEqual } from 'node:util';
import { keyOf, type Table, type TableName } from '../../catalog/table';

export interface Entry {
  /** Undefined for a name that no table had. */
  readonly table: Table | undefined;
  /** When the reading began. */
  readonly readAt: number;
}

const NEVER_READ: Entry = { table: undefined, readAt: -Infinity };
const MAX_ABSENT = 10_000;

/** What was last read for each name, however long ago. Names are in the form in which the database compares them. */
export class TableStore {
  /** By name, and then by schema. */
  private readonly present = new Map<string, Map<string, Entry>>();
  private readonly absent = new LRUCache<string, Entry>({ max: MAX_ABSENT });
  /** The schemas that were last read whole, and the answer for any name that they lacked. */
  private whole = { schemas: new Set<string>(), absence: NEVER_READ };

  get(name: TableName): Entry {
    return (
      this.present.get(name.name)?.get(name.schema) ??
      this.absent.get(keyOf(name)) ??
      (this.whole.schemas.has(name.schema) ? this.whole.absence : NEVER_READ)
    );
  }

  /** The tables of that name, in any schema. */
  named(name: string): Table[] {
    return [...(this.present.get(name)?.values() ?? [])].map(({ table }) => table as Table);
  }

  tables(): Table[] {
    return [...this.present.keys()].flatMap((name) => this.named(name));
  }

  /** An unchanged table stays the same object, and so keeps its plans. */
  entryFor(name: TableName, table: Table | undefined, readAt: number): Entry {
    const known = this.get(name).table;
    return {
      table: known && isDeepStrictEqual(known, table) ? known : table,
      readAt: table?.isProvisional ? -Infinity : readAt,
    };
  }

  put(name: TableName, entry: Entry): void {
    const bySchema = this.present.get(name.name) ?? new Map<string, Entry>();
    const known = this.get(name);
    if (entry.readAt < known.readAt && (known.table || entry.readAt > -Infinity)) return;
    if (entry.table) {
      this.present.set(name.name, bySchema.set(name.schema, entry));
      this.absent.delete(keyOf(name));
    } else {
      if (bySchema.delete(name.schema) && bySchema.size === 0) this.present.delete(name.name);
      this.absent.set(keyOf(name), entry);
    }
  }

  /** Every table of these schemas has been put. Others that have not been read since then are gone. */
  complete(schemas: Set<string>, listed: ReadonlySet<string>, readAt: number): void {
    for (const [name, bySchema] of this.present) {
      for (const [schema, entry] of bySchema) {
        if (entry.readAt < readAt && !listed.has(keyOf({ schema, name }))) bySchema.delete(schema);
      }
      if (bySchema.size === 0) this.present.delete(name);
    }
    for (const [key, entry] of [...this.absent.entries()]) if (entry.readAt < readAt) this.absent.delete(key);
    this.whole = { schemas, absence: { table: undefined, readAt } };
  }
}
