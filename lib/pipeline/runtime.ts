import { ResultCache } from '../features/reads/cache/result-cache';
import { registerMetrics } from '../features/observing/metrics/metrics';
import { SizeWarnings } from '../features/reads/result-size/size-warnings';
import type { DataGuardOptions } from '../data-guard-options';
import type { InterceptorClass, QueryInterceptor } from '../features/statements/interceptors/interceptors.api';
import { type Layer, withOptions } from '../options/layer';
import type { Settings } from '../options/schema';
import { resolveSettings } from '../options/settings';
import { readVariables } from '../options/variables';
import { DataGuardError } from '../support/data-guard.error';
import { createGuards, createPolicies } from '../features';

/** What one `DataGuard` shares between its data sources. */
export class Runtime {
  settings!: Settings;
  cache?: ResultCache;
  isClosed = false;
  readonly policies = createPolicies();
  readonly guards = createGuards(this.policies);
  readonly sizeWarnings = new SizeWarnings();
  /** The instance of each interceptor class. Nest fills this from its container. */
  readonly instances = new Map<InterceptorClass, QueryInterceptor>();
  private readonly variables = readVariables(process.env);
  private code: Layer = new Map();

  constructor(options: DataGuardOptions) {
    this.configure(options);
  }

  /** Everything that can throw comes before the first change. */
  configure(options: DataGuardOptions): void {
    const code = withOptions(this.code, options);
    const settings = resolveSettings(code, this.variables);
    if (JSON.stringify(settings.cache) !== JSON.stringify(this.cache?.options)) {
      const cache = settings.cache && new ResultCache(settings.cache);
      this.cache?.close();
      this.cache = cache;
    }
    this.code = code;
    this.settings = settings;
    if (settings.metrics) registerMetrics();
  }

  interceptorsOf({ interceptors }: Settings): QueryInterceptor[] {
    return interceptors.map((entry) => (typeof entry === 'function' ? this.instanceOf(entry) : entry));
  }

  private instanceOf(type: InterceptorClass): QueryInterceptor {
    if (!this.instances.has(type) && type.length > 0) {
      throw new DataGuardError(
        'NOT_READY',
        `Interceptor ${type.name} has dependencies that have not been injected. List it in forRoot(), or pass an instance.`,
      );
    }
    if (!this.instances.has(type)) this.instances.set(type, new type());
    return this.instances.get(type) as QueryInterceptor;
  }

  close(): void {
    this.isClosed = true;
    this.cache?.close();
  }
}
