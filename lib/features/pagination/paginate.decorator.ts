import { createDecorator, type GuardDecorator, isLifecycleHook, type Method } from '../../context/decorator';
import { currentContext } from '../../context/frames';
import { activeGuards } from '../../context/presence';
import { runPaged } from './paged-call';
import { checkedPaginateOptions } from './pager';
import type { PaginateOptions } from './pagination.api';

/** The metadata key under which a handler keeps its options. */
export const PAGINATED = 'nestjs-data-guard:paginated';

/** On a controller, the route handlers; on another class, all but the lifecycle hooks. */
function selects(method: Method, owner: object): boolean {
  return Reflect.hasMetadata('path', owner) ? Reflect.hasMetadata('path', method) : !isLifecycleHook(method);
}

/**
 * Pages the method's first list read by the request's parameters, and returns a page in place of the list.
 *
 * @example
 * class OrdersController {
 *   @Get()
 *   @Paginate({ sortable: ['amount', 'id'], defaultSort: 'id' })
 *   list() {
 *     return orders.find();
 *   }
 * }
 */
export function Paginate(given: PaginateOptions = {}): GuardDecorator {
  const options = checkedPaginateOptions('@Paginate()', given);
  return createDecorator({
    selects,
    annotate(_prototype, _key, { value: method }: TypedPropertyDescriptor<Method>) {
      if (method && !Reflect.hasMetadata(PAGINATED, method)) Reflect.defineMetadata(PAGINATED, options, method);
    },
    async around({ name, instance, proceed }) {
      const { request } = currentContext().who;
      if (request?.pageParameters === false) return proceed({}, true);
      const mustPage = request !== undefined && activeGuards.size > 0;
      return runPaged({ name, instance, options, mustPage, isResponse: true }, (pager) => proceed({ pager }, true));
    },
  });
}
