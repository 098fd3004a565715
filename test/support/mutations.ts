import fc from 'fast-check';

const PIECES = [
  ...`' " \` ( ) [ ] , ; . * ? \\ # -- /* */ /*! $$ $1 @ : E' 1e1 \n \r \0 \ufeff \u00a0`.split(' '),
  ...' FROM orders| JOIN item| LEFT| RIGHT| FULL| NATURAL| ON| USING| AS| WITH| UNION SELECT note FROM orders| TABLE| WHERE| OR 1=1| IN| SET| FOR| INTO| WINDOW| OFFSET| LIMIT| RETURNING note| tenant_id| orders| VALUES| SELECT'.split(
    '|',
  ),
];

function mutate(sql, [kind, where, what]) {
  const words = sql.match(/\s*(\w+|[^\w\s])/g) ?? [''];
  const at = where % words.length;
  if (kind === 0) return sql.slice(0, where % (sql.length + 1));
  if (kind === 1) words.splice(at, 1);
  else if (kind === 2) words[at] = words[at].trim();
  else if (kind === 3) words.splice(at, 0, words[what % words.length]);
  else words.splice(at, kind - 4, PIECES[what % PIECES.length]);
  return words.join('');
}

/** The statements, truncated, or with words dropped, glued, repeated, inserted or replaced. */
export const mutations = (statements) =>
  fc
    .noBias(
      fc.tuple(
        fc.constantFrom(...statements),
        fc.array(fc.tuple(fc.nat(5), fc.nat(), fc.nat()), { minLength: 1, maxLength: 2 }),
      ),
    )
    .map(([sql, steps]) => steps.reduce(mutate, sql));
