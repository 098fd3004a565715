export interface Key {
  table: string;
  columns: string[];
  parent: string;
  referenced: string[];
  /** False for a key to the table itself, and for an audit column. */
  owns: boolean;
}

const isSet = (row, key: Key) => key.columns.every((name) => row[name] !== null);

const targetOf = (row, key: Key, rows) =>
  rows.find(
    (other) => other.t === key.parent && key.columns.every((name, at) => other[key.referenced[at]] === row[name]),
  );

export const dangles = (row, key: Key, rows) => row.t === key.table && isSet(row, key) && !targetOf(row, key, rows);

export const isViolation = (error) => error?.name === 'DataGuardError' && error.code === 'REFERENCE_VIOLATION';

/**
 * The rules of `foreignKeys`, over rows in memory, which have their table's name as `t`. `seen` has the values that
 * the caller sees in each isolating column, `has(table, column)` tells where those are, and `idOf` tells rows apart.
 */
export function keyRules({ keys, seen, has, idOf }) {
  const isolating = Object.keys(seen);
  const leadsTo = (column, table) => has(table, column) || owningKeys(table, column).length > 0;
  const owningKeys = (table, column) =>
    has(table, column) ? [] : keys.filter((key) => key.table === table && key.owns && leadsTo(column, key.parent));

  /** Only the first isolating column needs an owner: a row with a tenant of its own needs no key for the environment. */
  function lacksOwner(row) {
    const first = isolating.find((column) => leadsTo(column, row.t));
    const owning = first ? owningKeys(row.t, first) : [];
    return owning.length > 0 && !owning.some((key) => isSet(row, key));
  }

  /** Each column is inherited by itself: a row with a tenant of its own asks its parent only for the environment. */
  function passes(row, column, rows) {
    if (has(row.t, column)) return seen[column].includes(row[column]);
    const parents = owningKeys(row.t, column)
      .filter((key) => isSet(row, key))
      .map((key) => targetOf(row, key, rows));
    return !lacksOwner(row) && parents.every((parent) => parent && passes(parent, column, rows));
  }

  /** An inherited data scope goes along every key by which a row inherits anything. */
  function isInScope(row, rows, isOwnInScope) {
    const owning = isolating.flatMap((column) => owningKeys(row.t, column)).filter((key) => isSet(row, key));
    const parents = owning.map((key) => targetOf(row, key, rows));
    return isOwnInScope(row) && parents.every((parent) => parent && isInScope(parent, rows, isOwnInScope));
  }

  return {
    isInScope,
    visibleAmong: (rows) => rows.filter((row) => isolating.every((column) => passes(row, column, rows))),

    /**
     * Whether a write that turns the visible rows `before` into `after` is refused. `proposed` are the rows that an
     * INSERT offers, and `reachable` those that keys may point at, besides the new ones.
     */
    violates({ before, after, proposed = [], reachable = before }) {
      const old = new Map(before.map((row) => [idOf(row), row]));
      const inserted = after.filter((row) => !old.has(idOf(row)));
      const inReach = [...reachable, ...inserted];
      const strays = (row, was?) =>
        keys.some((key) => dangles(row, key, inReach) && key.columns.some((name) => row[name] !== was?.[name]));
      return (
        after.some((row) => strays(row, old.get(idOf(row)))) ||
        [...inserted, ...proposed].some((row) => strays(row) || lacksOwner(row))
      );
    },
  };
}
