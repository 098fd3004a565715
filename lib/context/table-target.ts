/** A table's name, optionally with its schema, an entity class, or an `EntitySchema`. */
export type TableTarget =
  string | (abstract new (...args: never[]) => unknown) | { readonly options: { name: string } };

export function describeTarget(target: TableTarget): string {
  if (typeof target === 'string') return target;
  return typeof target === 'function' ? target.name : target.options.name;
}

/** A decorator's options in a result's key, where an entity must be told by its name. */
export function withTableNames(options: { readonly tables?: readonly TableTarget[] } | undefined): object | undefined {
  return options && { ...options, tables: options.tables?.map(describeTarget) };
}
