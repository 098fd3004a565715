import { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import { currentRules, during, within } from '../context/frames';
import type { Rules } from '../context/rules';
import { stackFor } from '../engine/sender';
import type { Call } from '../pipeline/call';
import type { Result } from '../pipeline/result';
import type { Parameters } from '../sql/operands';
import type { RunQuery } from './drivers/driver';
import { override, subclasser } from './hooks';
import { RunnerChannel } from './runner-channel';
import type { Source } from './source';

/** TypeORM's schema work and its cache table. */
export const SILENT: Rules = { silent: true, unguarded: true, pager: undefined, cache: undefined };

/** Listeners and subscribers are the application's code, though TypeORM calls them in the middle of its own work. */
const LISTENER: Rules = { origin: undefined, builtRead: false, lookup: false, pager: undefined, stack: undefined };
const ENTITY_EVENTS = [
  'Insert',
  'Update',
  'Remove',
  'SoftRemove',
  'Recover',
  'TransactionStart',
  'TransactionCommit',
  'TransactionRollback',
]
  .flatMap((event) => [`Before${event}`, `After${event}`])
  .concat('Load');

const guardBroadcaster = subclasser((prototype) => {
  for (const event of ENTITY_EVENTS) {
    override(prototype, `broadcast${event}Event`, (_self, proceed) =>
      currentRules().origin ? within(LISTENER, proceed) : proceed(),
    );
  }
});

const readSchema = (_self: unknown, proceed: () => unknown): unknown =>
  during(SILENT, proceed as () => Promise<unknown>);
const rawOf = (result: Result): unknown => result.raw;

/** The context is read before the first await: after it, a driver's callback could be running in another request's. */
function callFor(source: Source, rules: Rules): Call {
  const stack = stackFor(rules, source.runtime.settings);
  return source.call(stack === rules.stack ? rules : { ...rules, stack });
}

export function guardRunner(source: Source, runner: QueryRunner): QueryRunner {
  if (source.channels.has(runner)) return runner;
  /* eslint-disable @typescript-eslint/unbound-method -- both are called on the runner */
  const run = runner.query as RunQuery;
  const { stream } = runner;
  /* eslint-enable @typescript-eslint/unbound-method */
  const own = new RunnerChannel(source, runner, run);
  source.channels.set(runner, own);
  guardBroadcaster(runner.broadcaster);
  override(runner, 'loadTables', readSchema);
  override(runner, 'loadViews', readSchema);

  runner.query = ((sql: string, parameters: Parameters, structured?: boolean) => {
    const rules = currentRules();
    if (rules.silent || runner.isReleased) return run.call(runner, sql, parameters, structured as true);
    const lender = rules.lender as RunnerChannel | undefined;
    const borrows = lender?.source === source && lender.isConnected && !own.isConnected && !own.inTransaction;
    const result = source.dispatcher.query(borrows ? lender : own, { sql, parameters }, callFor(source, rules));
    return structured ? result : result.then(rawOf);
  }) as QueryRunner['query'];

  runner.stream = async (sql, parameters, onEnd, onError) => {
    const call = { ...callFor(source, currentRules()), isStream: true };
    let opened: Readable | undefined;
    try {
      const rows = await source.dispatcher.stream(own, { sql, parameters }, call, async (statement) => {
        opened = await stream.call(runner, statement.sql, statement.parameters as unknown[], onEnd, onError);
        return opened;
      });
      if (!opened && onEnd) rows.once('end', onEnd as () => void);
      // A listener for 'data' must run as the caller, not as whoever opened the socket.
      rows.emit = AsyncResource.bind(rows.emit.bind(rows));
      return rows as Awaited<ReturnType<QueryRunner['stream']>>;
    } catch (error) {
      // The query builder releases its runner here and nowhere else.
      (onError as ((error: unknown) => void) | undefined)?.(error);
      throw error;
    }
  };
  return runner;
}
