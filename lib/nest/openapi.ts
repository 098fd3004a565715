import type { PaginateOptions } from '../features/reads/pagination/pagination.api';
import { parameterNames } from '../features/reads/pagination/page-request';
import { PAGINATED } from '../features/reads/pagination/paginate.decorator';
import { sortableFields } from '../features/reads/pagination/sort';
import type { Section } from '../options/schema';
import { optionalPeer } from '../support/optional-peer';
import type { Handler } from './handlers';

type Swagger = typeof import('@nestjs/swagger');

const INTEGER = { type: 'integer' } as const;
const documented = new WeakSet<object>();

function summaryOf({ mode, count }: PaginateOptions): Record<string, object> {
  const hasNext = { type: 'boolean' };
  if (mode === 'cursor') return { pageSize: INTEGER, hasNext, nextCursor: { type: 'string', nullable: true } };
  const position = { pageNo: INTEGER, pageSize: INTEGER };
  return count === false ? { ...position, hasNext } : { total: INTEGER, pages: INTEGER, ...position };
}

function decoratorsFor(
  swagger: Swagger,
  options: PaginateOptions,
  settings: Section<'pagination'>,
  hasResponse: boolean,
): MethodDecorator[] {
  const names = parameterNames(settings);
  const { defaultSize, maxSize } = { ...settings, ...options };
  const query = (name: string, schema: object): MethodDecorator => swagger.ApiQuery({ name, required: false, schema });
  const items = options.type ? { $ref: swagger.getSchemaPath(options.type) } : { type: 'object' };
  const properties = { ...summaryOf(options), list: { type: 'array', items } };
  return [
    options.mode === 'cursor'
      ? query(names.cursor, { type: 'string' })
      : query(names.pageNo, { ...INTEGER, minimum: 0, default: 1 }),
    query(names.pageSize, { ...INTEGER, minimum: 0, maximum: maxSize, default: Math.min(defaultSize, maxSize) }),
    query(names.sortBy, {
      type: 'string',
      ...(options.sortable && { enum: [...sortableFields(options.sortable).keys()] }),
    }),
    query(names.isAsc, { type: 'boolean' }),
    ...(options.type ? [swagger.ApiExtraModels(options.type)] : []),
    ...(hasResponse
      ? []
      : [
          swagger.ApiOkResponse({
            description: 'One page.',
            schema: { type: 'object', required: Object.keys(properties), properties },
          }),
        ]),
  ];
}

/** Describes each paginated handler. It is done at start-up, when the parameters' names are known. */
export function documentPages(handlers: readonly Handler[], settings: Section<'pagination'> | undefined): void {
  const paginated = handlers.filter(({ method }) => Reflect.hasMetadata(PAGINATED, method) && !documented.has(method));
  const swagger = paginated.length > 0 ? optionalPeer<Swagger>('@nestjs/swagger') : undefined;
  if (!swagger || !settings) return;
  for (const { controller, key, method } of paginated) {
    documented.add(method);
    const responses = (Reflect.getMetadata('swagger/apiResponse', method) ?? {}) as Record<
      string,
      { schema?: unknown } | undefined
    >;
    const options = Reflect.getMetadata(PAGINATED, method) as PaginateOptions;
    for (const decorate of decoratorsFor(swagger, options, settings, responses[200]?.schema !== undefined)) {
      decorate(controller.prototype as object, key, { value: method });
    }
  }
}
