import { type Layer, withOptions } from '../options/layer';
import { Schema, type Settings } from '../options/schema';
import { resolveSettings } from '../options/settings';
import { readVariables } from '../options/variables';
import type { Listener } from './events';
import type { Feature, Hooks, Keep } from './feature';

export function schemaOf(features: readonly Feature[]): Schema {
  return new Schema(Object.fromEntries(features.flatMap(({ options }) => Object.entries(options ?? {}))));
}

/** What one `DataGuard` shares between its data sources: the settings, and the hooks that features give for them. */
export class Runtime {
  settings!: Settings;
  hooks!: readonly Hooks[];
  listeners!: readonly Listener[];
  isClosed = false;
  readonly schema: Schema;
  private readonly variables: Layer;
  private readonly kept = new Map<unknown, object>();
  private code: Layer = new Map();

  constructor(
    private readonly features: readonly Feature[],
    options: object,
  ) {
    this.schema = schemaOf(features);
    this.variables = readVariables(this.schema, process.env);
    this.configure(options);
  }

  /** Everything that can throw comes before the first change. */
  configure(options: object): void {
    const code = withOptions(this.schema, this.code, options);
    const settings = resolveSettings(this.schema, code, this.variables);
    for (const feature of this.features) feature.check?.(settings);
    this.hooks = this.features.flatMap((feature) => feature.hooks?.(settings, this.keep) ?? []);
    this.listeners = this.hooks.flatMap(({ listen }) => listen ?? []);
    this.code = code;
    this.settings = settings;
  }

  readonly keep: Keep = (type) => {
    if (!this.kept.has(type)) this.kept.set(type, new type());
    return this.kept.get(type) as InstanceType<typeof type>;
  };
}
