// Reads under five rules, one of them through a relation, against the same conditions written by hand.
import assert from 'node:assert/strict';
import { compareTimes, fromProject, heading, onEachDatabase, open, series } from './common.mjs';

const { AbilityBuilder, createMongoAbility } = fromProject('@casl/ability');
const { DataSource, EntitySchema } = fromProject('typeorm');
const [ROWS, USERS] = [100_000, 50];
const id = { type: 'int', primary: true };
const int = (name) => ({ type: 'int', name });
const Project = new EntitySchema({
  name: 'project',
  columns: { id, tenantId: int('tenant_id'), ownerId: int('owner_id') },
});
const Task = new EntitySchema({
  name: 'task',
  columns: {
    id,
    tenantId: int('tenant_id'),
    projectId: int('project_id'),
    authorId: int('author_id'),
    assigneeId: int('assignee_id'),
    deptId: int('dept_id'),
    secrecy: int('secrecy'),
    title: { type: 'varchar' },
  },
  relations: { project: { type: 'many-to-one', target: 'project', joinColumn: { name: 'project_id' } } },
});

const schemaFor = (type) => [
  'CREATE TABLE project (id INTEGER PRIMARY KEY, tenant_id INT NOT NULL, owner_id INT NOT NULL)',
  `CREATE TABLE task (id INTEGER PRIMARY KEY, tenant_id INT NOT NULL, project_id INT, author_id INT, assignee_id INT,
    dept_id INT, secrecy INT NOT NULL, title VARCHAR(20), FOREIGN KEY (project_id) REFERENCES project (id))`,
  `INSERT INTO project SELECT seq, seq % 10, seq % 53 FROM ${series[type](1000)}`,
  `INSERT INTO task SELECT seq, seq % 10, (seq - 1) % 1000 + 1, seq % 59, seq % 61, seq % 7, seq % 11, CONCAT('t', seq) FROM ${series[type](ROWS)}`,
  'CREATE INDEX task_tenant ON task (tenant_id, id)',
  { postgres: 'VACUUM ANALYZE', 'better-sqlite3': 'ANALYZE' }[type] ?? 'ANALYZE TABLE project, task',
];

const rulesFor = ({ userId, deptIds }) => [
  { action: 'manage', subject: 'task', conditions: { authorId: userId } },
  { action: ['read', 'update'], subject: 'task', conditions: { assigneeId: userId } },
  { action: 'read', subject: 'task', conditions: { deptId: { $in: deptIds } } },
  { action: 'manage', subject: 'task', conditions: { 'project.ownerId': userId } },
  { action: 'read', subject: 'task', conditions: { secrecy: { $gt: 9 } }, inverted: true },
];

function abilityFor(principal) {
  const builder = new AbilityBuilder(createMongoAbility);
  for (const { action, subject, conditions, inverted } of rulesFor(principal))
    builder[inverted ? 'cannot' : 'can'](action, subject, conditions);
  return builder.build();
}

const BY_HAND = `t.tenant_id = :tenantId AND t.secrecy <= 9 AND (t.author_id = :userId OR t.assignee_id = :userId OR t.dept_id IN (:...deptIds)
  OR EXISTS (SELECT 1 FROM project p WHERE p.id = t.project_id AND p.tenant_id = :tenantId AND p.owner_id = :userId))`;

const builder = (dataSource) => dataSource.getRepository(Task).createQueryBuilder('t');

/** Each is given the data source, and the hand-written condition with its values unless the guard adds that. */
const READS = {
  lookup: (dataSource, where, values) =>
    builder(dataSource)
      .where(`t.id = :id${where ? ` AND ${where}` : ''}`, { id: 7, ...values })
      .getMany(),
  'page of 100': (dataSource, where, values) =>
    builder(dataSource)
      .where(where ?? '', values)
      .orderBy('t.id')
      .limit(100)
      .getMany(),
};

/** Raw SQL has none of TypeORM's work on either side, so the guard's share is at its largest. */
function rawReads({ driver }) {
  const rawOf = (textWith) => {
    const names = { id: 'id', tenantId: 'tenantId', userId: 'userId', deptIds: ['first', 'second'] };
    const [own, byHand] = ['', BY_HAND].map((where) => driver.escapeQueryWithParameters(textWith(where), names, {}));
    return (dataSource, where, { tenantId, userId, deptIds: [first, second] = [] } = {}) => {
      const [[sql, order], values] = [where ? byHand : own, { id: 7, tenantId, userId, first, second }];
      return dataSource.query(
        sql,
        order.map((name) => values[name]),
      );
    };
  };
  return {
    'raw lookup': rawOf((where) => `SELECT * FROM task t WHERE t.id = :id${where && ` AND ${where}`}`),
    'raw page of 100': rawOf((where) => `SELECT * FROM task t ${where && `WHERE ${where}`} ORDER BY t.id LIMIT 100`),
  };
}

async function measure(given) {
  const connection = { ...given, entities: [Project, Task] };
  const { dataSource, guard } = await open(connection, { tenant: true }, schemaFor(given.type));
  const plain = await new DataSource(connection).initialize();
  const principalOf = (round) => ({ tenantId: 7, userId: round % USERS, deptIds: [0, 1 + (round % 6)] });
  const table = {};
  for (const [column, rules] of Object.entries({ rules: rulesFor, 'an ability': abilityFor })) {
    guard.configure({ permissions: { tables: [Task], for: rules } });
    for (const [title, read] of Object.entries({ ...READS, ...rawReads(plain) })) {
      const sides = [
        (round) => guard.runAs(principalOf(round), () => read(dataSource)),
        (round) => read(plain, BY_HAND, principalOf(round)),
      ];
      const [own, byHand] = await Promise.all(sides.map((side) => side(3)));
      assert.deepEqual([own, own.length], [byHand, title.endsWith('lookup') ? 1 : 100]);
      const { microseconds, ratio } = await compareTimes(sides, title.endsWith('lookup') ? 2001 : 301);
      table[title] = { µs: microseconds, ...table[title], [`with ${column}`]: ratio };
    }
  }
  heading(`Reads under permissions on ${given.type}, against a hand-written filter`);
  console.table(table);
  await Promise.all([dataSource.destroy(), plain.destroy()]);
}

await onEachDatabase(measure);
