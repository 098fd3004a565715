import { type Clause, conjunctsOf, type Test } from './clauses';

/** The column that the test is on, if it is what TypeORM adds for soft deletes or for the class of an entity. */
export function addedColumnOf({ comparisons }: Test): string | undefined {
  const { reading, column, operator } = comparisons.at(0) ?? {};
  if (!reading || column === undefined) return undefined;
  const added = operator === 'IS' || operator === 'IS NOT' ? reading.softDeletes : reading.roles.discriminators;
  return added.includes(column) ? column : undefined;
}

/** Whether it is on the columns in which TypeORM keeps a node's place in its tree. */
export function isTreeTest({ uses }: Test): boolean {
  return uses.some(({ reading, column }) => reading.roles.tree.includes(column.name));
}

/** Whether it is TypeORM's list of ids, for a primary key that it cannot put in an IN. */
export function isIdList(clause: Clause): boolean {
  const namesOneRow = (branch: Clause): boolean => {
    const pins = conjunctsOf(branch).map((part) => (part.type === 'test' ? part.comparisons.at(0) : undefined));
    const key = pins[0]?.reading.roles.idsListedByOr ?? [];
    const isPinned = (name: string): boolean => pins.some((pin) => pin?.column === name && pin.operator === '=');
    return key.length === pins.length && key.every(isPinned);
  };
  return clause.type === 'or' && clause.parts.every(namesOneRow);
}
