import { ceiling } from '../../options/field';
import { section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { letPass } from '../../pipeline/events';
import { type Facts, tableNamesOf } from '../../pipeline/facts';
import type { Around, Feature } from '../../pipeline/feature';
import type { Check, Guard, Value } from '../../pipeline/guard';
import type { Result } from '../../pipeline/result';
import type { Sending } from '../../pipeline/statement';
import { tableName } from '../../sql/sources';
import { DataGuardError } from '../../support/data-guard.error';
import { isObserved, stayingOn } from '../observe/in-force';
import { reachOf } from './reach';
import { errors } from './write-limit.api';

const options = { writeLimit: section('off', { rows: ceiling(1000) }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const limitOf = ({ rules, settings }: Call): number => rules.writeLimit ?? settings.writeLimit?.rows ?? Infinity;

/** The database counts the rows of a text's last, outermost statement alone. */
const NOT_OUTERMOST =
  'cannot be counted, as it is inside a WITH or one of several statements (writeLimit.rows). Send it on its own';
const STREAMED = 'cannot be counted, as it is streamed (writeLimit.rows). Send it with query()';
const NO_ROLLBACK = 'could not be undone, as the table has no transactions (writeLimit.rows). Go by a unique key';

function refusal(table: string, reach: Value<number>, problem: string): Check {
  return (binding) => {
    if ((problem === STREAMED && !binding.call.isStream) || reach(binding) <= limitOf(binding.call)) return;
    const error = new DataGuardError(
      'UNSAFE_STATEMENT',
      `The rows that a write reaches in "${table}" ${problem}, or use @AllowFullTableWrite().`,
    );
    if (!isObserved(binding.call.settings, 'writeLimit')) throw error;
    letPass(binding.call, error, [table]);
  };
}

const guard: Guard = {
  planKey: (call) => (limitOf(call) === Infinity ? '' : 'W'),

  plan(input) {
    const { statements, blocks, ctes } = input.script;
    const writes = blocks.filter((block) => block.type === 'update' || block.type === 'delete');
    const isOwn = statements.length === 1 && ['update', 'delete'].includes(statements[0].kind);
    const own = isOwn ? writes.find((write) => !ctes.some(({ body }) => body === write)) : undefined;
    const reaches = new Map(writes.map((write) => [write, reachOf(input, write)]));
    const checks = [...reaches].map(([write, most]) => {
      const lacksRollback = write.targets.some(({ path }) => input.catalog.find(path)?.lacksRollback);
      const problem = write !== own ? NOT_OUTERMOST : lacksRollback ? NO_ROLLBACK : STREAMED;
      return refusal(tableName(write.targets[0]).text, most, problem);
    });
    // One that is not understood is counted all the same.
    const reach = own ? reaches.get(own) : isOwn && writes.length === 0 ? () => Infinity : undefined;
    return reach || checks.length > 0 ? { acted: ['writeLimit'], reach, checks } : undefined;
  },
};

function rowsReached({ affected, records = [] }: Result): number {
  // MySQL answers a comment behind the semicolon with a result of its own.
  const [first, second] = records as unknown as { affectedRows?: number; serverStatus?: number; length?: number }[];
  if (affected === undefined && second?.serverStatus !== undefined)
    return first.affectedRows ?? first.length ?? records.length;
  // With RETURNING, some drivers give the rows in place of their count.
  return Math.max(affected ?? 0, records.length);
}

function excess(result: Result, limit: number, facts: Facts, verb: string): DataGuardError | undefined {
  const rows = rowsReached(result);
  const table = facts.writes?.at(-1)?.path.at(-1)?.text;
  if (rows <= limit) return undefined;
  return new DataGuardError(
    'WRITE_LIMIT_EXCEEDED',
    `The ${facts.kind.toUpperCase()} reached ${rows} rows${table ? ` of "${table}"` : ''}, which is more than ${limit} ` +
      `(writeLimit.rows), and ${verb}. Narrow its condition, or use @WriteLimit() or @AllowFullTableWrite().`,
  );
}

const limiting: Around<Sending> = (sending, next) => {
  const {
    call,
    plan: { reach, facts },
    planned,
  } = sending;
  if (!reach) return next(sending);
  const [limit, most] = [limitOf(call), reach({ call, parameters: planned.parameters })];
  const { origin, isSubscriber } = call.purpose;
  // A save lists its rows by their keys, but for the upkeep of a tree.
  if (most <= limit || (most === Infinity && origin === 'persistence' && !isSubscriber)) return next(sending);
  if (!isObserved(call.settings, 'writeLimit')) {
    sending.verify = (result) => excess(result, limit, facts, 'was undone');
    return next(sending);
  }
  return next(sending).then((result) => {
    const error = excess(result, limit, facts, 'would be undone');
    if (error) letPass(call, error, tableNamesOf(facts));
    return result;
  });
};

/** It has hooks while it is off too, for the decorator. */
export const writeLimit: Feature = {
  options,
  errors,
  observed: stayingOn('writeLimit'),
  hooks: () => ({ plan: guard, send: limiting }),
};
