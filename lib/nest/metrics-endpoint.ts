import { Controller, Get, Res, type Type } from '@nestjs/common';
import { PrometheusController } from '@willsoto/nestjs-prometheus';
import type { Section } from '../options/schema';
import type { Handler } from './handlers';

/** A class for each application, since whether and where it is routed is kept on the class. */
export function createMetricsController(): Type<PrometheusController> {
  @Controller()
  class DataGuardMetricsController extends PrometheusController {
    @Get()
    override index(@Res({ passthrough: true }) response: unknown): Promise<string> {
      return super.index(response);
    }
  }
  return DataGuardMetricsController;
}

const tidy = (path: string): string => path.split('/').filter(Boolean).join('/');

function serves({ controller, method }: Handler, path: string): boolean {
  const pathsOf = (target: object): string[] =>
    [(Reflect.getMetadata('path', target) ?? '') as string | string[]].flat();
  return pathsOf(controller).some((prefix) =>
    pathsOf(method).some((suffix) => tidy(`${prefix}/${suffix}`) === tidy(path)),
  );
}

/** Routes the controller, unless the host already serves the registry. It must run before Nest maps its routes. */
export function placeMetricsEndpoint(
  own: Type,
  handlers: readonly Handler[],
  metrics: Section<'metrics'> | undefined,
): void {
  const isHosts = (handler: Handler): boolean =>
    handler.controller !== own &&
    (handler.controller === PrometheusController ||
      handler.controller.prototype instanceof PrometheusController ||
      serves(handler, metrics?.path ?? ''));
  const { index } = own.prototype as { index: object };
  if (metrics?.endpoint && !handlers.some(isHosts)) Reflect.defineMetadata('path', metrics.path, index);
  else Reflect.deleteMetadata('path', index);
}
