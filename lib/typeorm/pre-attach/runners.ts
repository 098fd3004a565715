import type { DataSource, QueryRunner } from 'typeorm';
import { currentContext } from '../../context/frames';
import { refused } from '../../pipeline/events';
import type { Parameters } from '../../sql/operands';
import { DataGuardError } from '../../support/data-guard.error';
import { override } from '../../support/wrap';
import { CHANNEL, channelOf, type GuardedRunner, type Source } from '../source';

/** While it is on, providers' factories may be at work, as on migrations, with runners from before the guard. */
export class StartUp {
  isOn = false;
}

/** Guards a runner that was made before the guard was attached. Gives whether it has done so now. */
export function adoptRunner(source: Source, runner: GuardedRunner | undefined): boolean {
  if (!runner || runner[CHANNEL]) return false;
  const isStartUp = source.runtime.keep(StartUp).isOn || !source.catalog.wasSurveyed;
  if (isStartUp && !currentContext().who.principal) return false;
  source.adopt(runner);
  return true;
}

/** The driver already has the statement's text, so one that needs a filter can only be stopped. */
function judge(source: Source, runner: QueryRunner, sql: string, parameters: Parameters): void {
  const [call, channel] = [source.call(), channelOf(runner)];
  const facts = call.runner.factsIfReadable(sql, channel.dialect);
  if (call.rules.unguarded || (facts?.understood && facts.tables.length === 0)) return;
  try {
    const prepared = call.runner.prepare({ sql, parameters, call, channel }, source.catalog.asLastRead);
    if (prepared instanceof Promise) prepared.catch(() => undefined);
    else if (!prepared.plan.isolates) return;
    throw new DataGuardError(
      'NOT_READY',
      'The query runner was made before the guard was attached, so its first statement could not be isolated and was ' +
        'not sent. It is guarded from now on. Make runners after guard.attach(), or when they are needed.',
    );
  } catch (error) {
    refused(call, error);
  }
}

const hookedLoggers = new WeakSet<object>();

/** A pool does not know its runners, but each shows itself to the logger. A logger may serve many data sources. */
export function hookLogger({ logger }: DataSource, sourceOf: (dataSource: DataSource) => Source | undefined): void {
  if (hookedLoggers.has(logger) || !Object.isExtensible(logger)) return;
  hookedLoggers.add(logger);
  override(logger, (base) => ({
    logQuery(...args) {
      const [sql, parameters, runner] = args as [string, Parameters, GuardedRunner | undefined];
      const source = runner && !runner[CHANNEL] && sourceOf(runner.connection);
      if (source && adoptRunner(source, runner)) judge(source, runner, sql, parameters);
      return base.logQuery.apply(this, args) as unknown;
    },
  }));
}
