import fc from 'fast-check';
import { LISTED, PROPERTIES, RELATIONS, VALUES } from './model';

const valueOf = (property) => fc.constantFrom(...VALUES[property]);
const orNull = (property) => fc.option(valueOf(property), { freq: 4 });

export const cellsOf = (name) =>
  fc.record(Object.fromEntries(PROPERTIES[name].map((property) => [property, orNull(property)])));

const rowsOf = (name, count) =>
  fc
    .array(fc.tuple(cellsOf(name), fc.constantFrom(1, 1, 1, 1, 2)), { minLength: count, maxLength: count })
    .map((rows) => rows.map(([cells, tenantId], at) => ({ ...cells, tenantId, id: at + 1 })));

export const data = fc.record({
  Project: rowsOf('Project', 4),
  Task: rowsOf('Task', 6),
  Tag: rowsOf('Tag', 3),
  tagging: fc.uniqueArray(fc.tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 3 })), {
    minLength: 3,
    maxLength: 7,
    selector: String,
  }),
});

function testOn(property) {
  const list = fc.array(orNull(property), { maxLength: 3 });
  const operators = {
    $eq: orNull(property),
    $ne: orNull(property),
    $in: list,
    $nin: list,
    ...Object.fromEntries(
      (property === 'open' ? [] : ['$lt', '$lte', '$gt', '$gte']).map((name) => [name, valueOf(property)]),
    ),
  };
  const one = fc.oneof(...Object.entries(operators).map(([name, value]) => value.map((each) => ({ [name]: each }))));
  return fc.oneof(
    orNull(property),
    one,
    one,
    fc.tuple(one, one).map(([a, b]) => ({ ...a, ...b })),
  );
}

/** A path and its test. CASL throws on a missing row behind a list, so no path leads from a list to a single row. */
function entryOf(name, depth, isInList = false) {
  const own = fc
    .constantFrom('id', ...PROPERTIES[name])
    .chain((property) => testOn(property).map((test) => [property, test]));
  const through = Object.entries(depth > 0 ? RELATIONS[name] : {}).flatMap(([relation, [target, isToMany]]: never) => {
    if (isInList && !isToMany) return [];
    const path = entryOf(target, depth - 1, isInList || isToMany).map(([rest, test]) => [`${relation}.${rest}`, test]);
    const whole = isToMany
      ? conditionsOf(target, depth - 1).map(($elemMatch) => ({ $elemMatch }))
      : fc.constantFrom(null, { $ne: null });
    return [path, path, whole.map((test) => [relation, test])];
  });
  return through.length > 0 ? fc.oneof(own, fc.oneof(...through)) : own;
}

const conditionsOf = (name, depth) =>
  fc.array(entryOf(name, depth), { minLength: 1, maxLength: 2 }).map(Object.fromEntries);

const action = fc.oneof(
  fc.constantFrom('manage', 'manage', 'read', 'create', 'update', 'delete', 'approve'),
  fc.subarray(['read', 'create', 'update', 'delete'], { minLength: 2 }),
);

const ruleOn = (subject, conditions) =>
  fc.record({
    action,
    subject: fc.constant(subject),
    conditions: fc.option(conditions, { nil: undefined, freq: 8 }),
    inverted: fc.constantFrom(false, false, true),
    reason: fc.constantFrom(undefined, 'It is closed.'),
  });

const rule = fc.oneof(
  ...LISTED.map((name) => ({ weight: 5, arbitrary: ruleOn(name, conditionsOf(name, 2)) })),
  {
    weight: 1,
    arbitrary: ruleOn(
      'all',
      testOn('rank').map((rank) => ({ rank })),
    ),
  },
  {
    weight: 1,
    arbitrary: ruleOn(
      LISTED,
      testOn('label').map((label) => ({ label })),
    ),
  },
);

const start = fc.constantFrom([], [{ action: 'read', subject: 'all' }], [{ action: 'manage', subject: 'all' }]);

export const rules = fc
  .tuple(
    start,
    fc.oneof(
      fc.array(rule, { minLength: 2, maxLength: 7 }),
      fc.array(rule, { minLength: 8, maxLength: 30, size: 'max' }),
    ),
  )
  .map((lists) => lists.flat());

/** The same, of which some are about fields alone. */
export const rulesWithFields = fc
  .tuple(
    rules,
    fc.infiniteStream(
      fc.option(fc.subarray(['rank', 'label', 'l*', '*'], { minLength: 1, maxLength: 2 }), { freq: 2 }),
    ),
  )
  .map(([all, lists]) => all.map((each) => ({ ...each, fields: lists.next().value ?? undefined })));

/** Some of an entity's properties, as an insert gives them or an update sets them. */
export const changeOf = (name) =>
  fc
    .tuple(cellsOf(name), fc.subarray(PROPERTIES[name], { minLength: 1 }))
    .map(([cells, chosen]) => Object.fromEntries(chosen.map((each) => [each, cells[each]])));
