import { currentContext, within } from '../../../context/frames';
import { emit } from '../../../pipeline/events';
import { override, wrap } from '../../../support/wrap';
import { type Builder, subjectOf } from '../../../typeorm/builders/internals';
import type { OrmHooks } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { narrowed, type Narrowing } from '../narrowing';
import { notInherited } from '../scope-mistakes';

/** Every other method that sends a statement calls one of these. */
const RUNS = [
  ...['getRawMany', 'getRawAndEntities', 'getCount', 'getExists', 'getManyAndCount', 'stream', 'execute'],
  ...['set', 'add', 'remove', 'addAndRemove', 'loadMany'],
];
/** These take another builder into the statement. */
const TAKES = ['whereExists', 'andWhereExists', 'orWhereExists', 'addCommonTableExpression', 'valuesFromSelect'];

/** Brackets and subqueries have builders of their own. */
interface Part {
  readonly parentQueryBuilder?: Part;
}

/** What each builder was made under, if that was any `@DataScope()`. */
const narrowings = new WeakMap<object, Narrowing>();

function add(builder: object, inner: Narrowing | undefined, dataScope = narrowings.get(builder)): void {
  const narrowing = inner ? narrowed({ dataScope }, inner.scopes) : dataScope;
  if (narrowing) narrowings.set(builder, narrowing);
}

/** For a new builder, which may have been made from another. */
function noteNarrowing<T extends object>(builder: T, origin?: object): T {
  add(builder, origin && narrowings.get(origin), currentContext().rules.dataScope);
  return builder;
}

function runNarrowed(source: Source, builder: Builder, kept: Narrowing, proceed: () => unknown): unknown {
  const context = currentContext();
  const { rules, who } = context;
  const settings = source.runtime.settings.dataScope;
  if (kept === rules.dataScope || !settings || rules.unguarded) return proceed();
  if (settings.inherit) return within({ adding: (outer) => ({ dataScope: narrowed(outer, kept.scopes) }) }, proceed);
  const seesAll = Array.isArray(who.principal?.scopes) && who.principal.scopes.some((scope) => scope?.type === 'all');
  if (!seesAll && !rules.dataScope?.scopes.includes(kept.scopes[0])) {
    const table = subjectOf(builder);
    const what = `A query builder for "${table}" was made under @DataScope(), but is run outside it and not narrowed`;
    emit(source.call(context), { type: 'warning', ...notInherited(what, [table]) });
  }
  return proceed();
}

function keepNarrowing(source: Source, prototype: object): void {
  // In an UPDATE, `set` only takes the values.
  for (const name of RUNS.filter((each) => each !== 'set' || 'addAndRemove' in prototype)) {
    override(prototype as Builder, (base) => ({
      [name as 'execute'](...args) {
        const proceed = (): unknown => base[name as 'execute'].apply(this, args);
        const kept = narrowings.get(this);
        return kept ? runNarrowed(source, this, kept, proceed) : proceed();
      },
    }));
  }
  wrap<object>(prototype, 'clone', (builder, proceed) => noteNarrowing(proceed() as object, builder));
  for (const name of TAKES) {
    wrap<Part, [object]>(prototype, name, (builder, proceed, [taken]) => {
      for (let each: Part | undefined = builder; each; each = each.parentQueryBuilder) add(each, narrowings.get(taken));
      return proceed();
    });
  }
}

/** Makes a builder run under the scopes that it was made under, inside those of whoever runs it. */
export const keptScopes = (source: Source): OrmHooks => ({
  builderMade: noteNarrowing,
  extend: (prototype, kind) => void (kind !== 'manager' && keepNarrowing(source, prototype)),
});
