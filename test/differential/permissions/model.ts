import { EntitySchema } from 'typeorm';

const nullable = (type, more = {}) => ({ type, nullable: true, ...more });
const common = {
  id: { type: 'int', primary: true },
  tenantId: { type: 'int', name: 'tenant_id' },
  rank: nullable('int', { name: 'place' }),
  label: nullable('varchar', { length: 9 }),
};
const parent = (target, name, inverseSide) => ({
  type: 'many-to-one',
  target,
  inverseSide,
  joinColumn: { name },
  createForeignKeyConstraints: false,
});

/** Without constraints, so that a key may point at no row, or at another tenant's. */
export const entities = [
  {
    name: 'Project',
    columns: { ...common, open: nullable(Boolean, { name: 'is_open' }), due: nullable(Date) },
    relations: {
      tasks: { type: 'one-to-many', target: 'Task', inverseSide: 'project' },
      tags: {
        type: 'many-to-many',
        target: 'Tag',
        inverseSide: 'projects',
        createForeignKeyConstraints: false,
        joinTable: { name: 'tagging', joinColumn: { name: 'project_id' }, inverseJoinColumn: { name: 'tag_id' } },
      },
    },
  },
  {
    name: 'Task',
    columns: {
      ...common,
      label: nullable('varchar', { length: 9, default: 'a' }),
      projectId: nullable('int', { name: 'project_id' }),
      parentId: nullable('int', { name: 'parent_id' }),
    },
    relations: { project: parent('Project', 'project_id', 'tasks'), parent: parent('Task', 'parent_id', undefined) },
  },
  {
    name: 'Tag',
    columns: common,
    relations: { projects: { type: 'many-to-many', target: 'Project', inverseSide: 'tags' } },
  },
].map((options) => new EntitySchema({ tableName: options.name.toLowerCase(), ...options } as never));

export const LISTED = ['Project', 'Task'];

const numbers = [1, 2, 3];
/** Some differ only as no collation that ignores case or padding can tell. */
const texts = ['a', 'A', 'a ', 'b', 'é', "'?"];
export const VALUES = {
  id: [1, 2, 3, 4, 5, 6, 7],
  rank: numbers,
  label: texts,
  open: [true, false],
  due: [1, 2, 3].map((day) => new Date(Date.UTC(2030, 0, day))),
  projectId: [1, 2, 3, 4, 9],
  parentId: [1, 2, 3, 9],
};
export const PROPERTIES = {
  Project: ['rank', 'label', 'open', 'due'],
  Task: ['rank', 'label', 'projectId', 'parentId'],
  Tag: ['rank', 'label'],
};
export const COLUMN_OF = {
  id: 'id',
  rank: 'place',
  label: 'label',
  open: 'is_open',
  due: 'due',
  projectId: 'project_id',
  parentId: 'parent_id',
};

/** The entity that each relation leads to, whether to many, and the join of `own` and `other` in SQL. */
export const RELATIONS = {
  Project: {
    tasks: ['Task', true, (own, other) => `${other}.project_id = ${own}.id`],
    tags: ['Tag', true, (own, other) => `${other}.id IN (SELECT tag_id FROM tagging WHERE project_id = ${own}.id)`],
  },
  Task: {
    project: ['Project', false, (own, other) => `${other}.id = ${own}.project_id`],
    parent: ['Task', false, (own, other) => `${other}.id = ${own}.parent_id`],
  },
  Tag: {
    projects: [
      'Project',
      true,
      (own, other) => `${other}.id IN (SELECT project_id FROM tagging WHERE tag_id = ${own}.id)`,
    ],
  },
};

/** Tenant 1's rows as an application would load them, with every relation. */
export function graphOf(data) {
  const own = (name) => data[name].filter(({ tenantId }) => tenantId === 1).map((row) => ({ ...row }));
  const graph = { Project: own('Project'), Task: own('Task'), Tag: own('Tag') };
  const isTagged = (project, tag) => data.tagging.some(([one, other]) => one === project.id && other === tag.id);
  const linked = (name, row) => {
    const byId = (entity, id) => graph[entity].find((each) => each.id === id) ?? null;
    if (name === 'Task')
      return Object.assign(row, { project: byId('Project', row.projectId), parent: byId('Task', row.parentId) });
    if (name === 'Tag') return Object.assign(row, { projects: graph.Project.filter((each) => isTagged(each, row)) });
    return Object.assign(row, {
      tasks: graph.Task.filter(({ projectId }) => projectId === row.id),
      tags: graph.Tag.filter((tag) => isTagged(row, tag)),
    });
  };
  for (const [name, rows] of Object.entries(graph)) for (const row of rows) linked(name, row);
  return { ...graph, linked };
}

export async function load(t, data) {
  await t.empty('tagging', 'task', 'project', 'tag');
  for (const name of Object.keys(PROPERTIES)) await t.fill(name, data[name]);
  await t.raw(`INSERT INTO tagging (project_id, tag_id) VALUES ${data.tagging.map((pair) => `(${pair})`)}`);
}
