import { expect, it } from 'vitest';
import { additions } from '../../sample-app/demo/page/additions.mjs';

// What the guard added stands «so».
it.each([
  ['SELECT a FROM t', 'SELECT a FROM t'],
  ['SELECT "T"."a" FROM "t" "T"', 'SELECT "T"."a" FROM "t" "T" «WHERE "T"."tenant_id" = ? AND ("T"."a" IN (?, ?))»'],
  ['SELECT a FROM t WHERE a = ?', 'SELECT a FROM t WHERE «t.tenant_id = ? AND (»a = ?«) LIMIT 1001»'],
  ['SELECT `T`.`a` FROM `t` `T` ORDER BY 1', 'SELECT `T`.`a` FROM `t` `T` «WHERE `T`.`env` IN (?, ?)» ORDER BY 1'],
  ["SELECT 'LIMIT 1001' FROM t", "SELECT 'LIMIT 1001' FROM t «LIMIT 1001 /*route='%2F'*/»"],
  ['INSERT INTO t (a) VALUES ($1)', 'INSERT INTO t (a«, "tenant_id"») VALUES ($1«, $2»)'],
  ['INSERT INTO t (a, b) VALUES (?, ?)', 'INSERT INTO t (a, b) VALUES («CASE WHEN p.id IN (?) THEN» ? «END», ?)'],
  ['INSERT INTO t (a) VALUES (?)', 'INSERT INTO t (a«, tenant_id») VALUES (?«, ?»)'],
  ['SELECT a, b, c FROM t ORDER BY a', '«SELECT COUNT(*) FROM (»SELECT a FROM t «WHERE t.env IN (?, ?)) counted»'],
])('marks just what was added to %s', (written, marked) => {
  const runs = additions(written, marked.replace(/[«»]/g, ''));
  expect(runs.map(({ text, added }) => (added ? `«${text}»` : text)).join('')).toBe(marked);
});
