import type { PrincipalResolver, TableNameResolvers } from '../data-guard-options';
import type { DescendantsOf } from './config/isolation';
import type { CustomPolicy, InterceptorClass, QueryInterceptor } from '../features/statements/interceptors/interceptors.api';
import {
  codeOnly,
  count,
  decimal,
  duration,
  type Field,
  flag,
  isFunction,
  name,
  names,
  oneOf,
  size,
  text,
} from './field';

const hasMethods = (value: unknown, ...methods: string[]): boolean =>
  methods.every((method) => isFunction((value as Record<string, unknown> | null)?.[method]));
const listOf = (accepts: (item: unknown) => boolean) => (value: unknown) =>
  Array.isArray(value) && value.every(accepts);

/** Options at the top level. What users see of these and of the sections is written out in `config`. */
export const PLAIN = {
  principal: codeOnly<PrincipalResolver | undefined>('a function', isFunction, undefined),
  sharedTables: names(),
  tableNames: codeOnly<TableNameResolvers | false>(
    'an object of functions, or false',
    (value) => value === false || (typeof value === 'object' && Object.values(value ?? [0]).every(isFunction)),
    false,
  ),
  policies: codeOnly<readonly CustomPolicy[]>(
    'a list of objects with name, appliesTo(), where() and values()',
    listOf(
      (item) => hasMethods(item, 'appliesTo', 'where', 'values') && typeof (item as CustomPolicy).name === 'string',
    ),
    [],
  ),
  interceptors: codeOnly<readonly (InterceptorClass | QueryInterceptor)[]>(
    'a list of classes or objects with intercept()',
    listOf((item) => isFunction(item) || hasMethods(item, 'intercept')),
    [],
  ),
};

/** Options in sections, each of which can be switched off. */
export const SECTIONS = {
  tenant: { column: name('tenant_id') },
  env: {
    current: name(undefined) as Field<string>,
    column: name('env'),
    shared: name('all'),
    alsoSees: names(),
    writeShared: flag(true),
  },
  dataScope: {
    deptColumn: name('dept_id'),
    ownerColumn: name('create_id'),
    descendantsOf: codeOnly<DescendantsOf | undefined>('a function', isFunction, undefined),
  },
  audit: {
    createdBy: name('created_by'),
    createdAt: name('created_at'),
    updatedBy: name('updated_by'),
    updatedAt: name('updated_at'),
    systemUser: text(undefined),
  },
  limit: { rows: count(1000), onExceed: oneOf('truncate', 'throw') },
  resultSize: {
    warnRows: count(3000),
    maxRows: count(10_000),
    warnBytes: size('5MB'),
    maxBytes: size('10MB'),
    measure: oneOf('estimate', 'serialized', 'json'),
    sampleRate: decimal(1, 0, 1),
    reportOnly: flag(false),
    allow: names(),
    deny: names(),
    adaptive: flag(false),
    adaptiveFactor: decimal(5, 1, 1000),
    breaker: flag(false),
    breakerThreshold: count(3),
    breakerCooldownMs: duration(30_000),
  },
  pagination: {
    defaultSize: count(20),
    maxSize: count(500),
    overflow: oneOf('empty', 'first', 'last'),
    pageNoParam: name('pageNo'),
    pageSizeParam: name('pageSize'),
    sortByParam: name('sortBy'),
    isAscParam: name('isAsc'),
    cursorParam: name('cursor'),
    cursorSecret: text(undefined, /^\S.{14,}\S$/, 'text of at least 16 characters'),
  },
  blockFullTableWrites: {},
  optimisticLock: {},
  lint: {
    mode: oneOf('warn', 'throw'),
    noWhere: flag(true),
    or: flag(true),
    notEqual: flag(true),
    notIn: flag(true),
    functionOnColumn: flag(true),
    leadingWildcard: flag(true),
    subquery: flag(true),
    unindexed: flag(true),
  },
  cache: {
    redisUrl: text(undefined, /^rediss?:\/\/[^\s"']+$/, 'a redis:// or rediss:// URL'),
    prefix: name('data-guard'),
    timeoutMs: duration(100),
    maxBytes: size('64MB'),
  },
  marking: { stack: flag(false), requestId: flag(false), traceparent: flag(false) },
  metrics: { endpoint: flag(true), path: text('/metrics', /^\/[\w./-]+$/, 'a path such as /metrics') },
  slowQuery: { thresholdMs: duration(1000), parameters: flag(false) },
  preparedStatements: { max: count(100) },
  catalog: { refreshMs: duration(60_000) },
  report: {},
};

export type SectionName = keyof typeof SECTIONS;

export const ON_BY_DEFAULT: ReadonlySet<SectionName> = new Set([
  'dataScope',
  'limit',
  'resultSize',
  'pagination',
  'blockFullTableWrites',
  'optimisticLock',
  'cache',
  'marking',
  'metrics',
  'catalog',
  'report',
] as const);

type Outputs<Fields> = { readonly [Key in keyof Fields]: Fields[Key] extends { fallback: infer Out } ? Out : never };

export type Section<Name extends SectionName> = Outputs<(typeof SECTIONS)[Name]>;

/** The options in force. A section that is off is missing. */
export type Settings = Outputs<typeof PLAIN> & { readonly [Name in SectionName]?: Section<Name> };
