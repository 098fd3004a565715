/** For each name, what the features have under it, in their order. Missing where none has anything. */
export type ByName<T> = { readonly [Name in keyof T]?: readonly NonNullable<T[Name]>[] };

/** Spares each call a look at the many features that have no hook for it. */
export function byName<T extends object>(all: readonly T[]): ByName<T> {
  const lists: Record<string, unknown[]> = {};
  for (const [name, member] of all.flatMap((each) => Object.entries(each)))
    if (member) (lists[name] ??= []).push(member);
  return lists as ByName<T>;
}
