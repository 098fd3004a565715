import {
  type ArgumentsHost,
  Catch,
  Controller,
  type ExceptionFilter,
  Get,
  Inject,
  Req,
  Res,
  type Type,
  UseFilters,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { PrometheusController } from '@willsoto/nestjs-prometheus';
import { createHash, timingSafeEqual } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import { register } from 'prom-client';
import { isOn, type Section, type Settings } from '../../../options/schema';
import { Runtime } from '../../../pipeline/runtime';
import { log } from '../../../support/log';
import { warnOfSecondCopy } from '../../../support/second-copy';
import type { Handler, HttpRequest, NestHooks } from '../../nest-hooks';
import type { MetricsEndpoint } from '../../report/report.api';

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

function bears({ headers }: HttpRequest, token: string): boolean {
  const [, given = ''] = /^Bearer +(\S+)$/i.exec(String(headers?.authorization)) ?? [];
  return timingSafeEqual(digestOf(given), digestOf(token));
}

/** It answers by itself, so that no interceptor can wrap the text. */
async function answer({ httpAdapter }: HttpAdapterHost, response: unknown, status: number): Promise<void> {
  const text = status === 200 ? await register.metrics() : STATUS_CODES[status];
  if (status === 401) httpAdapter.setHeader(response, 'WWW-Authenticate', 'Bearer');
  httpAdapter.setHeader(response, 'Content-Type', register.contentType);
  httpAdapter.reply(response, text, status);
}

function statusFor(request: HttpRequest, runtime: Runtime): number {
  const { metrics } = runtime.settings;
  // The route outlives the option, and its token with it.
  return !metrics ? 404 : metrics.token === undefined || bears(request, metrics.token) ? 200 : 401;
}

/** A scraper has one Authorization header. With the token in that, no global guard of the application's lets it in. */
@Catch()
class TokenDecides implements ExceptionFilter {
  constructor(
    @Inject(Runtime) private readonly runtime: Runtime,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {}

  catch(_error: unknown, host: ArgumentsHost): void {
    const http = host.switchToHttp();
    const response = http.getResponse<unknown>();
    if (this.adapterHost.httpAdapter.isHeadersSent(response)) return;
    answer(this.adapterHost, response, statusFor(http.getRequest(), this.runtime)).catch(() =>
      answer(this.adapterHost, response, 500),
    );
  }
}

/** A class for each application, since whether and where it is routed is kept on the class. */
function createMetricsController(): Type {
  @Controller()
  class DataGuardMetricsController {
    constructor(
      @Inject(Runtime) private readonly runtime: Runtime,
      @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    ) {}

    @Get()
    @UseFilters(TokenDecides)
    index(@Req() request: HttpRequest, @Res() response: unknown): Promise<void> {
      return answer(this.adapterHost, response, statusFor(request, this.runtime));
    }
  }
  return DataGuardMetricsController;
}

const tidy = (path: string): string => path.split('/').filter(Boolean).join('/');

function pathsOf({ controller, method }: Handler): string[] {
  const own = (target: object): string[] => [(Reflect.getMetadata('path', target) ?? '') as string | string[]].flat();
  return own(controller).flatMap((prefix) => own(method).map((suffix) => tidy(`${prefix}/${suffix}`)));
}

/** Who serves the metrics, at which path below the application's prefix. */
interface MetricsRoute {
  readonly path: string;
  readonly isOwn: boolean;
}

/** Routes the controller, unless the host already serves the registry. It must run before Nest maps its routes. */
function placeMetricsEndpoint(
  own: Type,
  handlers: readonly Handler[],
  metrics: Section<'metrics'> | undefined,
): MetricsRoute | undefined {
  const path = tidy(metrics?.path ?? '');
  const hosts = handlers.find(
    (handler) =>
      handler.controller !== own &&
      (handler.controller === PrometheusController ||
        handler.controller.prototype instanceof PrometheusController ||
        pathsOf(handler).includes(path)),
  );
  const { index } = own.prototype as { index: object };
  if (metrics?.token === undefined) Reflect.deleteMetadata('__exceptionFilters__', index);
  if (metrics?.endpoint && !hosts) {
    Reflect.defineMetadata('path', metrics.path, index);
    return { path, isOwn: true };
  }
  Reflect.deleteMetadata('path', index);
  return metrics && hosts && { path: pathsOf(hosts)[0], isOwn: false };
}

/** The shortest of the routed paths that it can be. Undefined in an application that serves no HTTP. */
function routedPathOf({ path }: MetricsRoute, routed: readonly string[]): string | undefined {
  return routed.filter((each) => `/${tidy(each)}`.endsWith(`/${path}`)).sort((a, b) => a.length - b.length)[0];
}

function describeEndpoint({ path, servedBy, isOpen }: MetricsEndpoint): string {
  if (servedBy === 'application') return `Metrics are at GET ${path}, which is as open as the application leaves it.`;
  return isOpen
    ? `Metrics are at GET ${path}, open to anyone whom the application's global guards let in. Set metrics.token, which then decides in their place.`
    : `Metrics are at GET ${path}, behind metrics.token.`;
}

/** The route of one guard, once the application has started. */
export class RoutedMetrics {
  route?: MetricsRoute;

  endpointIn({ metrics }: Settings): MetricsEndpoint | undefined {
    const { route } = this;
    if (!route || !metrics) return undefined;
    return {
      path: route.path,
      servedBy: route.isOwn ? 'guard' : 'application',
      isOpen: !(route.isOwn && metrics.token),
    };
  }
}

export function metricsEndpoint(): NestHooks {
  const controller = createMetricsController();
  const placed = new WeakMap<Runtime, MetricsRoute | undefined>();
  return {
    controller,
    start: ({ runtime, handlers }) =>
      void placed.set(runtime, placeMetricsEndpoint(controller, handlers, runtime.settings.metrics)),
    bootstrap(application) {
      const { runtime } = application;
      if (runtime.settings.metrics)
        warnOfSecondCopy('prom-client', "The guard's metrics are not in the application's registry.");
      const [route, routed] = [placed.get(runtime), runtime.keep(RoutedMetrics)];
      const path = route && routedPathOf(route, application.routedGets());
      if (!route || !path) return;
      routed.route = { path, isOwn: route.isOwn };
      if (runtime.settings.metrics?.token && !route.isOwn)
        log('warn', `Option metrics.token does not protect GET ${path}, which is the application's own route.`);
      const endpoint = routed.endpointIn(runtime.settings);
      if (endpoint && isOn(runtime.settings, 'report')) log('log', describeEndpoint(endpoint));
    },
  };
}
