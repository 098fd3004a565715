import type { Driver } from 'typeorm';
import { wrap } from '../../support/wrap';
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

  wrap<Named, Arguments>(driver, name, (self, build, [text, parameters, native]) => {
    const isPlain = parameters && fitsMemo(text) && (!native || Object.keys(native).length === 0);
    if (!isPlain || !isTested(base[name]) || !isTested(self.createParameter)) return build();
    const last = known.get(text);
    const numbered = last && fits(last, parameters) ? last : learn(text, parameters);
    if (!numbered) return build();
    const values = numbered.order.map((each) => parameters[each]);
    // A function gives SQL.
    if (values.some((value) => typeof value === 'function')) return build();
    return proved([numbered.sql, values], build);
  });
}
