import { buildMongoQueryMatcher, createMongoAbility, subject } from '@casl/ability';
import { DataGuardError } from 'nestjs-data-guard';
import { graphOf, LISTED, PROPERTIES } from './model';

/** The one stated difference from CASL: an order never matches NULL. */
const ordered =
  (holds) =>
  (node, object, { get }) =>
    [get(object, node.field)].flat().some((value) => (value ?? null) !== null && holds(value, node.value));
const conditionsMatcher = buildMongoQueryMatcher(
  {},
  {
    lt: ordered((a, b) => a < b),
    lte: ordered((a, b) => a <= b),
    gt: ordered((a, b) => a > b),
    gte: ordered((a, b) => a >= b),
  },
);

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const UNDO = new Error('undo');
const idsOf = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);
const cellsIn = (name, row) => ['id', 'tenantId', ...PROPERTIES[name]].map((property) => row[property] ?? null);

/** Runs every action on every row, and gives the cases in which the guard has not done as `ability.can()` says. */
export async function compareWithCasl(t, { data, rules, changes }, tally) {
  const ability = createMongoAbility(rules, { conditionsMatcher });
  const graph = graphOf(data);
  const faults = [];
  const expectSame = (what, got, wanted) => {
    // MySQL cannot set two columns in one statement where each decides whether the other is shown.
    if (got === 'UNSAFE_STATEMENT' && t.options.type.startsWith('m') && rules.some(({ fields }) => fields))
      tally.declined = (tally.declined ?? 0) + 1;
    else if (!isSame(got, wanted)) faults.push(JSON.stringify({ what, got, wanted, rules }));
  };

  for (const name of LISTED) {
    const can = (action, row, field?) => {
      const answer = ability.can(action, subject(name, row), field);
      tally[answer ? 'allowed' : 'denied']++;
      return answer;
    };
    const stored = data[name].map((row) => cellsIn(name, row));
    /** The error's code or else the rows that are left. The write is undone. */
    async function outcomeOf(write) {
      let left;
      const attempt = async (manager) => {
        await write(manager.getRepository(name));
        left = await t.guard.unguarded('test', () => manager.find(name, { order: { id: 'ASC' } }));
        throw UNDO;
      };
      const error = await t
        .as({ tenantId: 1, rules }, () => t.dataSource.transaction(attempt))
        .catch((thrown) => thrown);
      return error === UNDO
        ? left.map((row) => cellsIn(name, row))
        : error instanceof DataGuardError
          ? error.code
          : error.message;
    }
    const readable = graph[name].filter((row) => can('read', row));
    const isHidden = (row, field) => !field.endsWith('Id') && !can('read', row, field);
    const shown = (row) => ({
      ...row,
      ...Object.fromEntries(PROPERTIES[name].flatMap((each) => (isHidden(row, each) ? [[each, null]] : []))),
    });
    const found = await t.as({ tenantId: 1, rules: ability }, () => t.repo(name).find({ order: { id: 'ASC' } }));
    expectSame(
      `read ${name}`,
      found.map((row) => cellsIn(name, row)),
      readable.map((row) => cellsIn(name, shown(row))),
    );

    const deletable = idsOf(readable.filter((row) => can('delete', row)));
    const allRows = (repository) => repository.createQueryBuilder().delete().where('id > 0').execute();
    expectSame(
      `delete ${name}`,
      await outcomeOf(allRows),
      stored.filter(([id]) => !deletable.includes(id)),
    );

    const { updates, inserts } = changes[name];
    for (const row of graph[name]) {
      const change = updates[row.id - 1];
      const isReached = readable.includes(row) && can('update', row);
      const fields = Object.keys(change).filter((each) => !isSame(change[each], shown(row)[each]));
      const after = graph.linked(name, { ...row, ...Object.fromEntries(fields.map((each) => [each, change[each]])) });
      const changed = stored.map((cells) => (cells[0] === row.id ? cellsIn(name, after) : cells));
      const isAllowed = can('update', after) && fields.every((each) => can('update', row, each));
      const wanted = !isReached ? stored : isAllowed ? changed : 'PERMISSION_DENIED';
      const what = `${name} ${row.id} with ${JSON.stringify(change)}`;
      expectSame(`update ${what}`, await outcomeOf((repository) => repository.update(row.id, change)), wanted);
      if (!readable.includes(row) || fields.length === 0) continue;
      expectSame(
        `save ${what}`,
        await outcomeOf((repository) => repository.save({ id: row.id, ...change })),
        isReached ? wanted : 'PERMISSION_DENIED',
      );
    }

    const blank = {
      ...Object.fromEntries(PROPERTIES[name].map((each) => [each, null])),
      ...(name === 'Task' && { label: 'a' }),
      tenantId: 1,
    };
    const fresh = inserts.map((cells, at) => ({ ...cells, id: 7 + at }));
    for (const given of [...fresh.map((row) => [row]), fresh]) {
      const rows = given.map((row) => graph.linked(name, { ...blank, ...row }));
      const wanted = rows.every(
        (row) =>
          can('create', row) &&
          PROPERTIES[name].every((each) => isSame(row[each], blank[each]) || can('create', row, each)),
      )
        ? [...stored, ...rows.map((row) => cellsIn(name, row))]
        : 'PERMISSION_DENIED';
      const got = await outcomeOf((repository) => repository.insert(given.map((row) => ({ ...row }))));
      expectSame(`insert ${name} ${JSON.stringify(given)}`, got, wanted);
    }
  }
  return faults;
}
