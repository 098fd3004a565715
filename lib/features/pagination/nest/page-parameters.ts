import { type ExecutionContext, ValidationPipe } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { Settings } from '../../../options/schema';
import type { Hooks } from '../../../pipeline/feature';
import { optionalPeer } from '../../../support/optional-peer';
import { transformerStorage } from '../class-transformer';
import { parameterNames, PLAIN_NAMES } from '../page-request';
import { PAGINATED } from '../paginate.decorator';

interface RouteArgument {
  readonly index: number;
  readonly data?: unknown;
  readonly pipes?: readonly unknown[];
}

/** How Nest's metadata names a `@Query()` argument. */
const QUERY = '4:';

/** A subclass that is given as a class has its options out of sight. */
function forbidsOthers(pipe: unknown): boolean {
  if (typeof pipe === 'function') return pipe.prototype instanceof ValidationPipe;
  return (
    (pipe as { validatorOptions?: { forbidNonWhitelisted?: boolean } }).validatorOptions?.forbidNonWhitelisted === true
  );
}

/** The request parameters that a class of class-validator's allows. */
function declaredBy(type: unknown): string[] {
  const rules = optionalPeer<typeof import('class-validator')>('class-validator')?.getMetadataStorage();
  const exposed = transformerStorage();
  if (typeof type !== 'function' || !rules) return [];
  return rules
    .getTargetValidationMetadatas(type, '', true, false)
    .map(({ propertyName }) => exposed?.findExposeMetadata(type, propertyName)?.options?.name ?? propertyName);
}

/** What the handler's whole-query arguments declare. Undefined if no pipe would object to anything else. */
function allowedBy(context: ExecutionContext, config: ApplicationConfig | undefined): string[] | undefined {
  const [controller, handler] = [context.getClass(), context.getHandler()];
  if (!Reflect.hasMetadata(PAGINATED, handler)) return undefined;
  const pipesOf = (target: object): unknown[] =>
    (Reflect.getMetadata('__pipes__', target) as unknown[] | undefined) ?? [];
  const around = [...(config?.getGlobalPipes() ?? []), ...pipesOf(controller), ...pipesOf(handler)];
  const all = (Reflect.getMetadata('__routeArguments__', controller, handler.name) ?? {}) as Record<
    string,
    RouteArgument
  >;
  const types = Reflect.getMetadata('design:paramtypes', controller.prototype as object, handler.name) as
    unknown[] | undefined;
  const checked = Object.entries(all).filter(
    ([key, { data, pipes = [] }]) =>
      key.startsWith(QUERY) && !data && [...around, ...pipes].some((pipe) => forbidsOthers(pipe)),
  );
  return checked.length > 0 ? checked.flatMap(([, { index }]) => declaredBy(types?.[index])) : undefined;
}

/**
 * Tells a request the names of the paging parameters, and keeps `forbidNonWhitelisted` from seeing those that its
 * handler's class does not declare. They stay readable by name.
 */
export function pageParameters(settings: Settings['pagination']): Hooks['request'] {
  const byHandler = new WeakMap<object, string[] | undefined>();
  const names = settings && parameterNames(settings);
  return ({ context, http, info, config }) => {
    info.pageParameters = names ?? false;
    if (!http || context.getType() !== 'http') return undefined;
    const handler = context.getHandler();
    if (!byHandler.has(handler)) byHandler.set(handler, allowedBy(context, config));
    const allowed = byHandler.get(handler);
    if (!allowed) return undefined;
    const query = { ...http.query };
    for (const name of Object.values(names ?? PLAIN_NAMES))
      if (name in query && !allowed.includes(name)) Object.defineProperty(query, name, { enumerable: false });
    Object.defineProperty(http, 'query', { value: query, configurable: true, enumerable: true, writable: true });
    return undefined;
  };
}
