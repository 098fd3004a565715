import type { Patch, Rules } from '../../../context/context';
import { createDecorator, type GuardDecorator, isLifecycleHook } from '../../../context/decorator';
import { currentContext } from '../../../context/frames';
import { warnIfUnguarded } from '../../../context/presence';
import { type PrincipalInput, snapshot } from '../../../context/principal';
import { isThenable } from '../../../context/with-rules';
import { DataGuardError } from '../../../support/data-guard.error';

/** A principal, or none. */
type Given = PrincipalInput | null | undefined;

declare module '../../../context/context' {
  interface Rules {
    /** The instance whose `@RunAs()` gave the principal. */
    readonly runsAs?: unknown;
  }
}

const HAS_OWN = 'nestjs-data-guard:run-as';
/** @nestjs/bullmq calls these with other arguments than the job. */
const WORKER_EVENT = 'bullmq:worker_events_metadata';

/** Isolation holds again for a new principal, whatever its caller had lifted. */
export function actingAs(principal: Given, runsAs?: unknown): Patch & { rules: Rules } {
  return {
    who: { principal: snapshot(principal) },
    rules: { skipTenant: undefined, unguarded: undefined, runsAs },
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
    selects: (method) =>
      !isLifecycleHook(method) && ![HAS_OWN, WORKER_EVENT].some((key) => Reflect.hasMetadata(key, method)),
    annotate: (_prototype, _key, { value }) => Reflect.defineMetadata(HAS_OWN, true, value as object),
    around({ name, instance, args, isInner, proceed }) {
      // A class's helper methods have other arguments than its handlers.
      if (isInner && currentContext().rules.runsAs === instance) return proceed({}, false);
      warnIfUnguarded('@RunAs()', name);
      const run = (principal: Given): unknown => {
        const { rules, ...more } = actingAs(principal, instance);
        return proceed(rules, false, more);
      };
      const given = resolve.apply(instance, args as Args);
      return isThenable(given) ? Promise.resolve(given).then(run) : run(given);
    },
  });
}
