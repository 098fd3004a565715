import { isThenable } from '../support/async';
import { DataGuardError } from '../support/data-guard.error';
import { type Patch, type Rules, RULES_FOR } from './context';
import { createDecorator, type GuardDecorator, isLifecycleHook, type Method, methodsOf } from './decorator';
import { warnIfUnguarded } from './presence';
import { type PrincipalInput, snapshot } from './principal';

/** A principal, or none. */
type Given = PrincipalInput | null | undefined;

const HAS_OWN = 'nestjs-data-guard:run-as';
/** @nestjs/bullmq calls these with other arguments than the job. */
const WORKER_EVENT = 'bullmq:worker_events_metadata';

/** The one method that a BullMQ worker, or a handler of @nestjs/cqrs, is called by. */
const ENTRY_POINTS = ['process', 'handle', 'execute'];

const isCandidate = (method: Method): boolean => !isLifecycleHook(method) && !Reflect.hasMetadata(WORKER_EVENT, method);

/** Nest's decorators, such as `@OnEvent()` and `@Cron()`, leave metadata on their method. */
const isHandler = (method: Method): boolean =>
  isCandidate(method) &&
  (ENTRY_POINTS.includes(method.name) || Reflect.getOwnMetadataKeys(method).some((key) => key !== HAS_OWN));

/** A handler's helpers have other arguments, and run as their caller. */
function selects(method: Method, owner: { prototype: object }): boolean {
  const hasHandlers = methodsOf(owner).some((each) => isHandler(each.method));
  return (hasHandlers ? isHandler(method) : isCandidate(method)) && !Reflect.hasMetadata(HAS_OWN, method);
}

export function actingAs(principal: Given): Patch & { rules: Rules } {
  return {
    who: { principal: snapshot(principal), task: {} },
    rules: RULES_FOR.principal,
    purpose: { silent: undefined },
  };
}

/**
 * Runs the method as the principal that `resolve` makes of its arguments: for queue processors, scheduled jobs and
 * event handlers. If that gives none, the method has none, whoever has called it.
 *
 * @example
 * class Shipping {
 *   @RunAs((job: { data: { tenantId: number } }) => ({ tenantId: job.data.tenantId }))
 *   process(job: { data: { tenantId: number; orderId: number } }) {
 *     return orders.update(job.data.orderId, { status: 'sent' });
 *   }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a decorator cannot learn its method's parameters
export function RunAs<Args extends unknown[] = any[]>(
  resolve: (...args: Args) => Given | PromiseLike<Given>,
): GuardDecorator {
  if (typeof resolve !== 'function')
    throw new DataGuardError('INVALID_OPTION', "@RunAs() takes a function from the method's arguments to a principal.");
  return createDecorator({
    selects,
    actsOnInherited: true,
    annotate: (_prototype, _key, { value }) => Reflect.defineMetadata(HAS_OWN, true, value as object),
    around({ name, instance, args, proceed }) {
      warnIfUnguarded('@RunAs()', name);
      const run = (principal: Given): unknown => {
        const { rules, ...more } = actingAs(principal);
        return proceed(rules, false, more);
      };
      const given = resolve.apply(instance, args as Args);
      return isThenable(given) ? Promise.resolve(given).then(run) : run(given);
    },
  });
}
