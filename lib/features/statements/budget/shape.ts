import type { Facts } from '../../../pipeline/facts';
import type { Sending } from '../../../pipeline/statement';
import { type Parameters, parameterValue } from '../../../sql/operands';
import { parse } from '../../../sql/parse';
import { innermost } from '../../../sql/sources';
import type { Script } from '../../../sql/structure';
import type { Token } from '../../../sql/token';
import { isValue, withoutValues } from '../../../sql/without-values';

export interface Shape {
  /** The same for reads that differ only in their values, or in the length of a list. */
  readonly text: string;
  readonly isPage: boolean;
  /** The values of its lists of several, as text. */
  readonly lists: (parameters: Parameters) => string;
}

/** It skips rows, or goes on in its order from a value. The latest few rows of one parent are neither. */
function isPage({ statements: [{ query: outer }], sql, tokens }: Script): boolean {
  const query = outer && innermost(outer);
  if (!query?.window) return false;
  const { span, limits } = query.window;
  const textAt = (at: number): string => sql.slice(tokens[at].start, tokens[at].end);
  const skips = tokens
    .slice(span.from, span.to)
    .some(
      ({ key }, at) => (key === 'OFFSET' || key === ',') && textAt(span.from + at + (key === ',' ? -1 : 1)) !== '0',
    );
  const ordered = new Set(
    query.orderBy?.items
      .flatMap(({ from, to }) => tokens.slice(from, to))
      .filter(({ type }) => type === 'word' || type === 'quoted')
      .map(({ start, end }) => bare(sql.slice(start, end))),
  );
  const goesOn = tokens.some(({ key }, at) => {
    if (!['<', '>', '<=', '>='].includes(key)) return false;
    const column = bare(textAt(tokens[at - 1].key === ')' ? at - 2 : at - 1));
    // TypeORM orders by the alias that it gives a column.
    return [...ordered].some((name) => name === column || name.endsWith(`_${column}`));
  });
  return skips || (limits && goesOn && textAt(span.to - 1) !== '1');
}

const bare = (name: string): string => name.replace(/["`]/g, '').toLowerCase();

function listsIn({ sql, tokens }: Script): Shape['lists'] {
  const lists = tokens.flatMap(({ key }, at): Token[][] => {
    const bracket = ['IN', 'ANY'].includes(key) && tokens[at + 1].key === '(' ? tokens[at + 1] : undefined;
    const inner = bracket ? tokens.slice(at + 2, bracket.link) : [];
    return inner.length > 0 && !inner.some((token) => token.key === 'FROM') ? [inner.filter(isValue)] : [];
  });
  // A copy, so that the text is all that is kept of the script.
  const slots = lists.map((list) =>
    list.map(({ type, start, end, link }) =>
      type === 'parameter'
        ? { position: link, name: '?$'.includes(sql[start]) ? undefined : sql.slice(start + 1, end) }
        : sql.slice(start, end),
    ),
  );
  return (parameters) => {
    let text = '';
    for (const list of slots) {
      const values = list.flatMap((slot) => (typeof slot === 'string' ? slot : parameterValue(parameters, slot)));
      if (values.length > 1) text += `${values.join()};`;
    }
    return text;
  };
}

const shapes = new WeakMap<Facts, Shape>();

export function shapeOf({ plan: { facts }, planned, channel }: Sending): Shape {
  let shape = shapes.get(facts);
  if (!shape) {
    const script = parse(planned.sql, channel.dialect);
    shapes.set(facts, (shape = { text: withoutValues(script), isPage: isPage(script), lists: listsIn(script) }));
  }
  return shape;
}
