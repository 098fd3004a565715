import { type Layer, withOptions } from '../options/layer';
import { Schema, type Settings } from '../options/schema';
import { resolveSettings } from '../options/settings';
import { readVariables } from '../options/variables';
import { CallSites } from './call-sites';
import type { Listener } from './events';
import type { Feature, Hooks, Keep } from './feature';

export function schemaOf(features: readonly Feature[]): Schema {
  return new Schema(Object.fromEntries(features.flatMap(({ options }) => Object.entries(options ?? {}))));
}

/** What one `DataGuard` shares between its data sources: the settings, and the hooks that features give for them. */
export class Runtime {
  /** Those in force. */
  settings!: Settings;
  /** As they were asked for, with the guards that are only observed. */
  intended!: Settings;
  hooks!: readonly Hooks[];
  listeners!: readonly Listener[];
  isClosed = false;
  readonly schema: Schema;
  readonly callSites = new CallSites();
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

  /** Everything that can throw comes before the first change, `verify` too. */
  configure(options: object, verify?: (intended: Settings) => void): void {
    const code = withOptions(this.schema, this.code, options);
    const intended = resolveSettings(this.schema, code, this.variables);
    for (const feature of this.features) feature.check?.(intended);
    verify?.(intended);
    const settings = this.features.reduce((each, feature) => feature.adjust?.(each) ?? each, intended);
    // The report and the start-up checks go by the hooks' state for these.
    if (settings !== intended) this.hooksFor(intended);
    this.hooks = this.hooksFor(settings);
    this.listeners = this.hooks.flatMap(({ listen }) => listen ?? []);
    this.callSites.alwaysTraced = this.hooks.flatMap(({ traces }) => traces ?? []);
    this.code = code;
    this.settings = settings;
    this.intended = intended;
  }

  /** The settings that were asked for, with more options laid over them. */
  intendedWith(options: object): Settings {
    return resolveSettings(this.schema, withOptions(this.schema, this.code, options), this.variables);
  }

  private readonly hooksFor = (settings: Settings): Hooks[] =>
    this.features.flatMap((feature) => feature.hooks?.(settings, this.keep, this.hooksFor) ?? []);

  readonly keep: Keep = (type) => {
    if (!this.kept.has(type)) this.kept.set(type, new type());
    return this.kept.get(type) as InstanceType<typeof type>;
  };
}
