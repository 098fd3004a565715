import fc from 'fast-check';
import * as orm from 'typeorm';
import { COLUMN_TYPES } from './column-types';

export const TYPED = ['c0', 'c1', 'c2', 'c3'];

const cascade = fc.constantFrom(false, true, ['insert'], ['update']);

/** Owners have items, tags and a card; people are shared; nodes make a tree. The rest varies. */
export const models = fc.record({
  key: fc.constantFrom('assigned', 'increment', 'uuid', 'composite', 'withTenant'),
  audit: fc.constantFrom('none', 'columns', 'relations', 'cascading', 'both'),
  tree: fc.constantFrom('closure-table', 'nested-set', 'materialized-path'),
  cascades: fc.record({ items: cascade, tags: cascade, card: cascade }),
  orphans: fc.constantFrom('nullify', 'delete', 'disable'),
  isVersioned: fc.constantFrom(true, true, false),
  hasInheritance: fc.boolean(),
  hasEagerCard: fc.boolean(),
  hasTenantDefault: fc.boolean(),
  /** Owners are under a data scope. */
  isScoped: fc.boolean(),
});

/**
 * The model without a tenant column on items and cards, nor on the parts that it adds to items. Every other one gets
 * a closure table and a data scope, so that a short run has those too.
 */
export const isolatedThroughKeys = (spec, number) => ({
  ...spec,
  inherits: true,
  ...(number % 2 === 0 && { tree: 'closure-table', isScoped: true }),
});

const define = (name, base = class {}) => Object.defineProperty(class extends base {}, 'name', { value: name });
const decorate = (type, property, ...decorators) => decorators.forEach((each) => each(type.prototype, property));

function addKey(type, key, hasUuids?) {
  const uuid = hasUuids ? 'uuid' : 'varchar';
  decorate(
    type,
    'id',
    key === 'increment' ? orm.PrimaryGeneratedColumn() : orm.PrimaryColumn(key === 'uuid' ? uuid : 'int'),
  );
  if (key === 'composite') decorate(type, 'part', orm.PrimaryColumn('varchar', { length: 8 }));
}

function addAudit(type, Person, audit) {
  for (const [property, name] of audit === 'none'
    ? []
    : [
        ['createdBy', 'created_by'],
        ['updatedBy', 'updated_by'],
      ]) {
    if (audit === 'columns' || audit === 'both')
      decorate(type, `${property}Id`, orm.Column('int', { name, nullable: true }));
    if (audit !== 'columns')
      decorate(
        type,
        property,
        orm.ManyToOne(() => Person, { cascade: audit === 'cascading' }),
        orm.JoinColumn({ name }),
      );
  }
}

function addParts(Item, Part) {
  decorate(
    Item,
    'parts',
    orm.OneToMany(() => Part, 'item', { cascade: true }),
  );
  decorate(
    Part,
    'item',
    orm.ManyToOne(() => Item, 'parts', { nullable: false, onDelete: 'CASCADE', orphanedRowAction: 'delete' }),
  );
}

class PrefixedSecrets extends orm.DefaultNamingStrategy {
  columnName(property, custom, prefixes) {
    return (property === 'secret' ? 'x_' : '') + super.columnName(property, custom, prefixes);
  }
}

/** `number` picks the column types, so that a run goes through all of them. */
export function buildModel(spec, { dialect, name: server }, number) {
  const [Person, Owner, Item, Tag, Card, Node, Place] = 'Person Owner Item Tag Card Node Place'
    .split(' ')
    .map((name) => define(name));
  const Part = spec.inherits && define('Part');
  const inheriting = spec.inherits ? [Item, Card, Part] : [];
  const entities = [Person, Owner, Item, Tag, Card, Node, ...(Part ? [Part] : [])];
  const offered = COLUMN_TYPES[dialect].filter(
    ({ options }) => server !== 'mysql' || !['uuid', 'inet6'].includes(options.type),
  );
  const types = TYPED.map((_name, at) => offered[(number * TYPED.length + at) % offered.length]);
  addKey(Person, 'assigned');
  decorate(Person, 'name', orm.Column('varchar'));
  for (const type of entities.filter((each) => each !== Person)) {
    const key = type === Node ? 'assigned' : spec.key;
    const tenant = { name: 'tenant_id', ...(spec.hasTenantDefault && { default: 1 }) };
    addKey(type, key, dialect !== 'sqlite' && server !== 'mysql');
    if (!inheriting.includes(type))
      decorate(type, 'tenantId', key === 'withTenant' ? orm.PrimaryColumn('int', tenant) : orm.Column('int', tenant));
    decorate(type, 'name', orm.Column('varchar', { nullable: true }));
    decorate(type, 'score', orm.Column('int', { nullable: true }));
    if (spec.isVersioned) decorate(type, 'version', orm.VersionColumn({ type: 'int' }));
  }
  for (const type of [Owner, Item]) addAudit(type, Person, spec.audit);
  TYPED.forEach((name, at) => decorate(Owner, name, orm.Column({ ...types[at].options, nullable: true })));
  decorate(Place, 'city', orm.Column('varchar', { nullable: true }));
  decorate(
    Owner,
    'place',
    orm.Column(() => Place),
  );
  decorate(Tag, 'secret', orm.Column('int', { nullable: true, select: false }));
  if (number % 2) decorate(Card, 'next', orm.VirtualColumn('int', { query: (alias) => `${alias}.score + 1` }));
  if (spec.isScoped) decorate(Owner, 'deptId', orm.Column('int', { name: 'dept_id' }));
  decorate(Owner, 'goneAt', orm.DeleteDateColumn());
  decorate(
    Owner,
    'boss',
    orm.ManyToOne(() => Person),
  );

  // Without constraints, so that the copy can keep a link to a row that it lacks.
  const loose = { createForeignKeyConstraints: false };
  decorate(
    Owner,
    'items',
    orm.OneToMany(() => Item, 'owner', { cascade: spec.cascades.items }),
  );
  decorate(
    Item,
    'owner',
    orm.ManyToOne(() => Owner, 'items', { ...loose, orphanedRowAction: spec.orphans }),
  );
  decorate(
    Owner,
    'tags',
    orm.ManyToMany(() => Tag, { ...loose, cascade: spec.cascades.tags }),
    orm.JoinTable({ name: 'owner_tag' }),
  );
  decorate(
    Owner,
    'card',
    orm.OneToOne(() => Card, 'owner', { cascade: spec.cascades.card, eager: spec.hasEagerCard }),
  );
  decorate(
    Card,
    'owner',
    orm.OneToOne(() => Owner, 'card', { onDelete: 'CASCADE' }),
    orm.JoinColumn(),
  );
  decorate(Node, 'parent', orm.TreeParent());
  decorate(Node, 'children', orm.TreeChildren());
  orm.Tree(spec.tree)(Node);
  if (Part) addParts(Item, Part);

  for (const type of entities) orm.Entity(type.name.toLowerCase())(type);
  const Gadget = spec.hasInheritance ? define('Gadget', Item) : Item;
  if (spec.hasInheritance) {
    orm.TableInheritance({ column: { type: 'varchar', name: 'kind' } })(Item);
    decorate(Gadget, 'watts', orm.Column('int', { nullable: true }));
    orm.ChildEntity()(Gadget);
    entities.push(Gadget);
  }

  /** The key of the nth row, as its tenant's code would write it. */
  const keyOf = (n) => {
    if (spec.key === 'uuid')
      return { id: `${String((n * 37) % 101).padStart(8, '0')}-0000-4000-8000-${String(n).padStart(12, '0')}` };
    return spec.key === 'composite' ? { id: n % 3, part: `p${n}` } : { id: n };
  };
  const keyNames = [...Object.keys(keyOf(1)), ...(spec.key === 'withTenant' ? ['tenantId'] : [])];
  const itemKeyNames = spec.inherits ? Object.keys(keyOf(1)) : keyNames;
  return {
    spec,
    dialect,
    types,
    entities,
    namingStrategy: number % 3 ? new PrefixedSecrets() : undefined,
    keyOf,
    keyNames,
    itemKeyNames,
    Person,
    Owner,
    Item,
    Gadget,
    Part,
    Tag,
    Card,
    Node,
  };
}
