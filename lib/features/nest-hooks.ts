import type { ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { ServerResponse } from 'node:http';
import type { Context, RequestInfo } from '../context/context';
import type { Principal } from '../context/principal';
import type { Runtime } from '../pipeline/runtime';
import type { Source } from '../typeorm/source';

/** What Express and Fastify requests have. */
export interface HttpRequest {
  user?: Principal;
  id?: unknown;
  method?: string;
  headers?: Record<string, unknown>;
  query?: Record<string, unknown>;
  route?: { path?: unknown };
  routeOptions?: { url?: string };
  res?: unknown;
}

export interface Handler {
  readonly controller: Type;
  readonly key: string;
  readonly method: object;
}

/** What a feature may know of the Nest application. */
export interface Application {
  readonly runtime: Runtime;
  readonly sources: readonly Source[];
  /** Every route handler, inherited ones too. */
  readonly handlers: readonly Handler[];
  /** The application's own instance if a module provides the class, so that it can use that module's providers. */
  instanceOf<T>(type: Type<T>): Promise<T>;
  /** The paths of the GET routes, with the application's prefix and versions. */
  routedGets(): readonly string[];
  /** The names of the providers that make a data source for each request, or for each of their users. */
  dataSourcesOnDemand(): string[];
}

/** What a feature does in the life of a Nest application. */
export interface NestHooks {
  readonly controller?: Type;
  /** While the container is built, and so before Nest maps its routes. */
  start?(application: Application): void;
  init?(application: Application): Promise<void>;
  bootstrap?(application: Application): Promise<void> | void;
}

/** One call of a handler, whose principal is known. */
export interface Handling {
  readonly context: ExecutionContext;
  readonly http: HttpRequest | undefined;
  readonly response: ServerResponse | undefined;
  readonly info: RequestInfo;
  readonly frame: Context;
  readonly config: ApplicationConfig | undefined;
}

declare module '../pipeline/feature' {
  interface Feature {
    /** Called for each `forRoot()`. */
    nest?(): NestHooks;
  }

  interface Hooks {
    /** Before a handler runs. What it gives is called when that is over. */
    readonly request?: (handling: Handling) => (() => void) | undefined;
  }
}
