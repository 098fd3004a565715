import { EntitySchema } from 'typeorm';

/** Gives whether the database took it. */
const tried = (send, sql) =>
  send(sql).then(
    () => true,
    () => false,
  );

export const keyOf = ({ isComposite }) => (isComposite ? ['k', 'part'] : ['k']);

/** `home` is on the search path, and `other` is not. */
export function namesOf({ isNamesake, arePartsApart }, { home, other }) {
  const parts = arePartsApart ? other : home;
  return {
    parent: `${home}.parent`,
    child: isNamesake ? `${other}.parent` : `${home}.child`,
    parentPart: (at) => `${parts}.parent_${at}`,
    childPart: (at) => `${parts}.child_${at}`,
    stray: `${home}.stray`,
    leaf: `${home}.leaf`,
  };
}

export function entitiesOf(design, { other }) {
  const columns = Object.fromEntries(
    ['id', 'k', 'part'].map((name) => [name, { type: 'int', primary: name === 'id' }]),
  );
  const toParent = {
    type: 'many-to-one',
    target: 'Parent',
    createForeignKeyConstraints: false,
    joinColumn: keyOf(design).map((name) => ({ name, referencedColumnName: name })),
  };
  const place = design.isNamesake ? { tableName: 'parent', schema: other, database: other } : { tableName: 'child' };
  return [
    new EntitySchema({ name: 'Parent', tableName: 'parent', columns }),
    new EntitySchema({ name: 'Child', ...place, columns, relations: { toParent } }),
  ];
}

async function addIndex(send, design, table, dialect) {
  const key = keyOf(design).join();
  const isText = design.types[2][0] === 'a';
  const local = dialect === 'sqlite' ? table.split('.')[1] : table;
  const create = (what) => tried(send, `CREATE UNIQUE INDEX ${table.split('.')[1]}_key ON ${local} ${what}`);
  const bytewise = dialect === 'sqlite' ? 'BINARY' : '"C"';
  switch (design.index) {
    case 'unique':
      return create(`(${key})`);
    case 'perTenant':
      return create(`(tenant_id, ${key})`);
    case 'partial':
      return create(`(${key}) WHERE tenant_id = 2`);
    case 'expression':
      return create(`(${key}, (tenant_id + 0))`);
    case 'otherCollation':
      return create(`(${isText ? key.replace('k', `k COLLATE ${bytewise}`) : key})`);
    case 'deferrable':
      return tried(send, `ALTER TABLE ${table} ADD UNIQUE (${key}) DEFERRABLE INITIALLY DEFERRED`);
    case 'invalid':
      await send(`INSERT INTO ${table} (k, part) VALUES ('1', 1), ('1', 1)`);
      await tried(send, `CREATE UNIQUE INDEX CONCURRENTLY ON ${table} (${key})`);
      return send(`DELETE FROM ${table}`);
  }
}

/** Gives the tables that hold the parent's rows. */
async function buildParent(send, design, names, dialect) {
  const { parent: layout, types, index } = design;
  const primary = index === 'primary' ? `, PRIMARY KEY (${keyOf(design)})` : '';
  const columns = `id INT, k ${types[0]}, part INT, tenant_id INT, n INT DEFAULT 0${primary}`;
  const [first, second] = [names.parentPart(1), names.parentPart(2)];
  if (layout === 'view') {
    await send(`CREATE TABLE ${first} (${columns})`);
    await send(`CREATE VIEW ${names.parent} AS SELECT * FROM ${first}`);
    return [first];
  }
  await send(`CREATE TABLE ${names.parent} (${columns})${layout === 'partitioned' ? ' PARTITION BY HASH (k)' : ''}`);
  for (const [at, part] of layout === 'partitioned' ? [first, second].entries() : [])
    await send(`CREATE TABLE ${part} PARTITION OF ${names.parent} FOR VALUES WITH (MODULUS 2, REMAINDER ${at})`);
  await addIndex(send, design, names.parent, dialect);
  if (!/heir/i.test(layout)) return [names.parent];
  const more = layout === 'widerHeir' ? 'note TEXT, ' : '';
  await send(`CREATE TABLE ${first} (${more}UNIQUE (${keyOf(design)})) INHERITS (${names.parent})`);
  return [names.parent, first];
}

/**
 * Makes the design's tables. A member is a table that holds rows of the child. `boundTo` is the table that its
 * constraint points at, if it has one.
 */
export async function build(send, design, names, dialect) {
  const holders = await buildParent(send, design, names, dialect);
  const { child: layout, link } = design;
  const key = keyOf(design).join();
  const columns = `id INT PRIMARY KEY, k ${design.types[1]}, part INT, n INT DEFAULT 0`;
  const constraintTo = (parent) =>
    `FOREIGN KEY (${key}) REFERENCES ${dialect === 'sqlite' ? 'parent' : parent} (${key}) ON DELETE CASCADE`;
  const bind = async (table, parent) =>
    link === 'constraint' && (await tried(send, `ALTER TABLE ${table} ADD ${constraintTo(parent)}`)) && parent;
  const [first, second] = [names.childPart(1), names.childPart(2)];
  const members = [];

  if (dialect === 'sqlite') {
    // It takes any constraint, and objects only when that is used.
    const isBound = link === 'constraint' && design.parent === 'plain' && /primary|unique/.test(design.index);
    await send(`CREATE TABLE ${names.child} (${columns}${isBound ? `, ${constraintTo()}` : ''})`);
    members.push({ table: names.child, boundTo: isBound && names.parent });
  } else if (/partition/i.test(layout)) {
    await send(`CREATE TABLE ${names.child} (${columns}) PARTITION BY RANGE (id)`);
    await send(`CREATE TABLE ${first} PARTITION OF ${names.child} FOR VALUES FROM (100) TO (200)`);
    await send(`CREATE TABLE ${second} PARTITION OF ${names.child} FOR VALUES FROM (200) TO (300)`);
    const whole = layout === 'partitioned' && (await bind(names.child, names.parent));
    for (const table of [first, second]) members.push({ table, boundTo: whole || (await bind(table, names.parent)) });
  } else {
    await send(`CREATE TABLE ${names.child} (${columns})`);
    // MariaDB takes a constraint to a key that is not unique, and a delete then cascades from any of its rows.
    const mayBind = dialect === 'postgres' || /primary|unique/.test(design.index);
    members.push({ table: names.child, boundTo: mayBind && (await bind(names.child, names.parent)) });
  }

  if (/heir/i.test(layout)) {
    await send(`CREATE TABLE ${first} () INHERITS (${names.child})`);
    await send(`CREATE TABLE ${names.stray} (LIKE ${names.parent}, UNIQUE (${key}))`);
    const parent = { boundHeir: names.parent, heirOfHeir: holders[1], strayHeir: names.stray }[layout];
    members.push({ table: first, boundTo: parent && (await bind(first, parent)) });
  }
  const hasLeaf = layout === 'plain' || layout === 'partitioned';
  const reference = `FOREIGN KEY (child_id) REFERENCES ${dialect === 'sqlite' ? 'child' : names.child} (id)`;
  if (hasLeaf) await send(`CREATE TABLE ${names.leaf} (id INT, child_id INT, ${reference} ON DELETE CASCADE)`);
  return { holders, members, hasLeaf };
}
