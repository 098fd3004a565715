import type { Driver } from 'typeorm';
import { override } from '../../support/wrap';
import type { Opened } from '../builders/internals';
import { fitsMemo, newMemo, proved } from './memo';
import { isTested } from './tested-code';

type Named = Record<string, unknown>;
type Arguments = [sql: string, parameters: Named | undefined, native?: Named];

/** A text with the driver's placeholders, for parameters of exactly these names. */
interface Numbered {
  readonly sql: string;
  readonly names: readonly string[];
  /** The name of each placeholder's value. */
  readonly order: readonly string[];
}

function fits({ names }: Numbered, parameters: Named): boolean {
  let at = 0;
  for (const name in parameters) if (name !== names[at++]) return false;
  return at === names.length;
}

/** As keys of an object, V8 need not look these up among all its strings, as it must a name that was just put together. */
const GENERATED = Object.keys(Object.fromEntries(Array.from({ length: 256 }, (_, at) => [`orm_param_${at}`, 0])));

/** Gives a builder's first parameters the names that TypeORM would, without making and checking each anew. */
export function shortenParameters(prototype: object): void {
  override(prototype as Opened, (base) => ({
    createParameter(value) {
      const [name, { parameters }] = [GENERATED[this.parameterIndex], this.expressionMap];
      const isPlain =
        name !== undefined && !this.parentQueryBuilder && typeof value !== 'function' && !(name in parameters);
      if (!isPlain || !isTested(base.createParameter) || !isTested(this.hasParameter) || !isTested(this.setParameter))
        return base.createParameter.call(this, value);
      this.parameterIndex++;
      parameters[name] = value;
      return `:${name}`;
    },
  }));
}

/** Has the driver remember where the named parameters of a text go. No value is kept. */
export function rememberPlaceholders(driver: Driver): void {
  const name = 'escapeQueryWithParameters';
  if (Object.hasOwn(driver, name)) return;
  const base = Object.getPrototypeOf(driver) as Record<typeof name, (...args: Arguments) => [string, string[]]>;
  const known = newMemo<Numbered>(({ sql, names, order }) => sql.length + 30 * names.length + 4 * order.length);

  /** Given each parameter's name as its value, the driver tells the order. A list's text depends on its length. */
  const learn = (text: string, parameters: Named): Numbered | undefined => {
    if (text.includes(':...')) return undefined;
    const names = Object.keys(parameters);
    const [sql, order] = base[name].call(driver, text, Object.fromEntries(names.map((each) => [each, each])), {});
    const numbered = { sql, names, order };
    known.set(text, numbered);
    return numbered;
  };

  override(driver as unknown as typeof base & { createParameter?: unknown }, () => ({
    [name](...args) {
      const [text, parameters, native] = args;
      const build = (): unknown => base[name].apply(this, args);
      const isPlain = parameters && fitsMemo(text) && (!native || Object.keys(native).length === 0);
      if (!isPlain || !isTested(base[name]) || !isTested(this.createParameter)) return build();
      const last = known.get(text);
      const numbered = last && fits(last, parameters) ? last : learn(text, parameters);
      if (!numbered) return build();
      const values = numbered.order.map((each) => parameters[each]);
      // A function gives SQL.
      if (values.some((value) => typeof value === 'function')) return build();
      return proved([numbered.sql, values], build);
    },
  }));
}
