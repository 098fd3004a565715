import fc from 'fast-check';
import { IsNull, LessThan, Not } from 'typeorm';
import { TYPED } from './model';

const FIELDS = ['name', 'score', 'place.city', ...TYPED, ...TYPED];
const direction = fc.constantFrom('ASC', 'DESC');
const few = fc.option(fc.integer({ min: 1, max: 5 }), { nil: undefined, freq: 2 });
const SHAPES = [
  'plain',
  'alias',
  'inlineAlias',
  'position',
  'terms',
  'expression',
  'computedAlias',
  'window',
  'distinct',
  'distinctOn',
  'grouped',
  'byChild',
  'rowLimit',
  'partial',
];

export const reads = fc.record({
  kind: fc.constantFrom('find', 'find', 'findItems', 'builder', 'builder', 'builder', 'raw', 'raw'),
  shape: fc.constantFrom(...SHAPES),
  order: fc.array(fc.tuple(fc.constantFrom(...FIELDS), direction), { maxLength: 2 }),
  last: direction,
  relations: fc.subarray(['items', 'tags', 'card']),
  childOrder: fc.option(direction, { nil: undefined }),
  strategy: fc.constantFrom('join', 'join', 'query'),
  where: fc.nat(4),
  window: fc.oneof({ weight: 3, arbitrary: fc.constant({}) }, fc.record({ skip: few, take: few })),
  sortBy: fc.option(fc.tuple(fc.constantFrom(...FIELDS), direction), { nil: undefined, freq: 2 }),
  pageSize: fc.integer({ min: 2, max: 6 }),
});

const nested = (path, value) => path.split('.').reduceRight((inner, name) => ({ [name]: inner }), value);
const keyNamesOf = (model, alias) => (alias === 'items' ? model.itemKeyNames : model.keyNames);
const distinctFields = (order) => order.filter(([field], at) => order.findIndex(([other]) => other === field) === at);

/** Every order ends in the primary key, so that there is one right answer. `sort` stands for a client's `sortBy`. */
function orderOf({ keyNames }, read, sort) {
  return [
    ...(sort ? [sort.by] : distinctFields(read.order)),
    ...keyNames.map((name) => [name, sort?.ties ?? read.last]),
  ];
}

function find(model, manager, read, sort) {
  const isJoined = read.strategy === 'join' && read.childOrder && read.relations.includes('items');
  const items = isJoined && {
    items: { score: read.childOrder, ...Object.fromEntries(model.itemKeyNames.map((name) => [name, 'ASC'])) },
  };
  const hasWindow = !isJoined && !read.sortBy;
  return manager.find(model.Owner, {
    where: [
      {},
      {},
      { score: Not(IsNull()) },
      [{ name: 'ann' }, { score: LessThan(3) }],
      { items: { score: LessThan(3) } },
    ][read.where],
    order: Object.assign({}, ...orderOf(model, read, sort).map(([field, way]) => nested(field, way)), items),
    relations: Object.fromEntries(read.relations.map((name) => [name, true])),
    relationLoadStrategy: read.strategy,
    ...(hasWindow && read.window),
  });
}

function findItems(model, manager, read) {
  return manager.find(read.where % 2 ? model.Gadget : model.Item, {
    order: { score: read.last, ...Object.fromEntries(model.itemKeyNames.map((name) => [name, read.last])) },
    relations: {
      owner: read.relations.includes('tags') ? { tags: true } : true,
      ...(model.Part && read.relations.includes('items') && { parts: true }),
    },
    relationLoadStrategy: read.strategy,
    ...read.window,
  });
}

function builderOf(model, manager, read, sort) {
  const { shape, last } = read;
  const builder = manager.createQueryBuilder(model.Owner, 'o');
  const relations =
    shape === 'grouped' ? [] : [...new Set([...read.relations, ...(/byChild|rowLimit/.test(shape) ? ['items'] : [])])];
  for (const name of relations) builder.leftJoinAndSelect(`o.${name}`, name);
  if (read.where === 2) builder.where('o.score < :end OR o.name IN (:...from)', { end: 3, from: ['ann', 'cy'] });
  const keys = (alias) => keyNamesOf(model, alias).map((name) => `${alias}.${name}`);
  const rest = orderOf(model, read, sort).map(([field, way]) => [`o.${field}`, way]);
  const first = (term, way = last) => sort || rest.unshift([term, way]);
  const SHAPE = {
    alias: () => builder.addSelect('0 - o.score', 'worth') && first('worth'),
    inlineAlias: () => builder.addSelect('0 - o.score AS worth') && first('worth'),
    position: () => first('3'),
    terms: () => first('o.score DESC, o.name'),
    expression: () => first('COALESCE(o.score, :zero) % 2') && builder.setParameter('zero', 0),
    computedAlias: () => builder.addSelect('o.score * 2', 'twice') && first('1 - twice'),
    window: () =>
      builder.addSelect('DENSE_RANK() OVER (PARTITION BY o.name ORDER BY o.score)', 'place') && first('place'),
    distinct: () => builder.distinct(true),
    distinctOn: () =>
      model.dialect === 'postgres' && builder.distinctOn(['o.score']) && rest.unshift(['o.score', last]),
    grouped: () => {
      builder
        .leftJoin('o.items', 'i')
        .addSelect('COUNT(i.id)', 'held')
        .groupBy(keys('o').join(', '))
        .having('COUNT(i.id) <> 1');
      first('held');
    },
    byChild: () => first('items.score'),
    rowLimit: () => builder.limit(7).offset(read.window.skip),
    partial: () => builder.select([...keys('o'), ...FIELDS.slice(0, 7).map((field) => `o.${field}`), ...relations]),
  };
  SHAPE[shape]?.();
  const many = relations.filter((name) => name !== 'card');
  const children = many.flatMap((name) =>
    [`${name}.score`, ...keys(name)].map((term) => [term, read.childOrder ?? 'ASC']),
  );
  const isTotal = read.childOrder || read.kind === 'raw' || /rowLimit|distinctOn/.test(shape);
  for (const [term, way] of distinctFields([...rest, ...(isTotal ? children : [])])) builder.addOrderBy(term, way);
  return { builder, many, isTotal };
}

/**
 * `run` makes the read on a manager. `sorted` makes the one whose result a client's sort must give, if it is of a kind
 * for which that can be written. `ordered` are the collections whose order the read decides.
 */
export function planRead(model, given) {
  // Links to hidden tags give rows that are all alike, which no key could tell apart.
  const read =
    given.kind === 'raw' ? { ...given, relations: given.relations.filter((name) => name !== 'tags') } : given;
  const takesSort = read.sortBy && !/distinctOn|rowLimit/.test(read.shape);
  if (read.kind === 'findItems') return { run: (manager) => findItems(model, manager, read), ordered: [] };
  if (read.kind === 'find') {
    const run = (manager, sort) => find(model, manager, read, sort);
    return { run, sorted: read.sortBy && run, ordered: read.strategy === 'join' && read.childOrder ? ['items'] : [] };
  }
  const run = (manager, sort) => {
    const { builder, isTotal, many } = builderOf(model, manager, read, sort);
    const takesWindow =
      !read.sortBy && /plain|alias$|partial|distinct$/.test(read.shape) && !(isTotal && many.length > 0);
    if (read.kind === 'raw') return (takesWindow ? builder.limit(read.window.take) : builder).getRawMany();
    return (takesWindow ? builder.skip(read.window.skip).take(read.window.take) : builder).getMany();
  };
  const isRaw = read.kind === 'raw';
  const many = ['items', 'tags'].filter(
    (name) =>
      read.shape !== 'grouped' &&
      (read.relations.includes(name) || (name === 'items' && /byChild|rowLimit/.test(read.shape))),
  );
  const columnOf = (name) => (name === 'tenantId' ? 'tenant_id' : name);
  const key = ['o', ...many].flatMap((alias) => keyNamesOf(model, alias).map((name) => `${alias}_${columnOf(name)}`));
  return {
    run,
    sorted: takesSort && !isRaw && read.shape !== 'byChild' && run,
    ordered: read.childOrder && (many.length === 1 || read.shape !== 'byChild') ? many : [],
    options: isRaw ? { key } : {},
  };
}
