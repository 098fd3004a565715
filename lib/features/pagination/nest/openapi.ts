import type { Section } from '../../../options/schema';
import { optionalPeer } from '../../../support/optional-peer';
import type { Handler } from '../../nest-hooks';
import { parameterNames } from '../page-request';
import { PAGINATED } from '../paginate.decorator';
import type { PaginateOptions } from '../pagination.api';
import { sortableFields } from '../sort';

type Swagger = typeof import('@nestjs/swagger');
type Responses = Record<string, { schema?: unknown; type?: unknown; isArray?: boolean } | undefined>;

const INTEGER = { type: 'integer' } as const;
const WRITTEN = ['swagger/apiResponse', 'swagger/apiParameters'];
/** What each handler had before, since a second application may have other options. */
const originals = new WeakMap<object, unknown[]>();

const SAMPLE_CURSOR = 'v1.sample';

/** A page of the handler's kind. No two numbers are equal or 1, so that a shape takes its usual way. */
function samplePage({ mode, count }: PaginateOptions): object {
  if (mode === 'cursor') return { pageSize: 10, hasNext: true, nextCursor: SAMPLE_CURSOR, list: [] };
  const position = { pageNo: 2, pageSize: 10 };
  return { ...(count === false ? { ...position, hasNext: true } : { total: 45, pages: 5, ...position }), list: [] };
}

function schemaOf(sample: unknown, items: object): object {
  if (Array.isArray(sample)) return { type: 'array', items };
  if (sample === SAMPLE_CURSOR) return { type: 'string', nullable: true };
  if (Number.isInteger(sample)) return INTEGER;
  if (sample instanceof Date) return { type: 'string', format: 'date-time' };
  if (typeof sample !== 'object' || sample === null)
    return sample === null ? { nullable: true } : { type: typeof sample };
  const fields = Object.entries(sample).filter(([, value]) => value !== undefined);
  const properties = Object.fromEntries(fields.map(([name, value]) => [name, schemaOf(value, items)]));
  return { type: 'object', required: Object.keys(properties), properties };
}

/** A shape is a function, so its result is learnt by showing it a page. */
function responseSchemaOf(options: PaginateOptions, settings: Section<'pagination'>, items: object): object {
  const shape = options.shape ?? settings.shape ?? ((page) => page);
  try {
    return schemaOf(shape(samplePage(options) as Parameters<typeof shape>[0]), items);
  } catch {
    return { type: 'object' };
  }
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
  return [
    options.mode === 'cursor'
      ? query(names.cursor, { type: 'string' })
      : query(names.pageNo, { ...INTEGER, minimum: 0, default: 1 }),
    query(names.pageSize, { ...INTEGER, minimum: 0, maximum: maxSize, default: Math.min(defaultSize, maxSize) }),
    query(names.sortBy, {
      type: 'string',
      description: 'A field, or several with commas between. A leading - sorts by that one in descending order.',
      ...(options.sortable && { enum: [...sortableFields(options.sortable).keys()] }),
    }),
    query(names.isAsc, { type: 'boolean' }),
    ...(options.type ? [swagger.ApiExtraModels(options.type)] : []),
    ...(hasResponse
      ? []
      : [
          swagger.ApiOkResponse({
            description: 'One page.',
            schema: responseSchemaOf(options, settings, items),
          }),
        ]),
  ];
}

/** Describes each paginated handler. It is done at start-up, when the parameters' names are known. */
export function documentPages(handlers: readonly Handler[], settings: Section<'pagination'> | undefined): void {
  const paginated = handlers.filter(({ method }) => Reflect.hasMetadata(PAGINATED, method));
  const swagger = paginated.length > 0 ? optionalPeer<Swagger>('@nestjs/swagger') : undefined;
  if (!swagger || !settings) return;
  for (const { controller, key, method } of paginated) {
    const original = originals.get(method) ?? WRITTEN.map((name): unknown => Reflect.getMetadata(name, method));
    originals.set(method, original);
    WRITTEN.forEach((name, at) => Reflect.defineMetadata(name, original[at], method));
    const responses = Reflect.getMetadata('swagger/apiResponse', method) as Responses | undefined;
    const options = Reflect.getMetadata(PAGINATED, method) as PaginateOptions;
    // A list is what Nest's plugin takes the method to return. Any other class is the method's own envelope.
    const { schema, type, isArray } = responses?.[200] ?? {};
    const hasResponse = schema !== undefined || (typeof type === 'function' && type !== Object && !isArray);
    for (const decorate of decoratorsFor(swagger, options, settings, hasResponse)) {
      decorate(controller.prototype as object, key, { value: method });
    }
  }
}
