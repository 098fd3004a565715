import { ThrottledLog } from '../context/throttled-log';
import { type Layer, resolveSettings, withOptions } from '../options/layer';
import { type Options, Schema, type Settings } from '../options/schema';
import { readVariables } from '../options/variables';
import { type ByName, byName } from '../support/by-name';
import { CallSites } from './call-sites';
import type { Listeners } from './events';
import type { Detail, Feature, Hooks } from './feature';

export function schemaOf(features: readonly Feature[]): Schema {
  const declared = features.map(({ options }) => (typeof options === 'function' ? options(features) : options));
  return new Schema(Object.fromEntries(declared.flatMap((options) => Object.entries(options ?? {}))));
}

/** What one `DataGuard` shares between its data sources: the settings, and the hooks that features give for them. */
export class Runtime {
  /** Those in force. */
  settings!: Settings;
  /** As they were asked for, with the guards that are only observed. */
  intended!: Settings;
  hooks!: readonly Hooks[];
  each!: ByName<Hooks>;
  listeners!: Listeners;
  needs!: ReadonlySet<Detail>;
  isClosed = false;
  readonly schema: Schema;
  readonly callSites = new CallSites();
  readonly log = new ThrottledLog();
  private readonly variables: Layer;
  private readonly kept = new Map<unknown, object>();
  private code: Layer = new Map();

  constructor(
    readonly features: readonly Feature[],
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
    const settings = this.features.reduce((each, feature) => feature.adjust?.(each, this) ?? each, intended);
    this.hooks = this.features.flatMap((feature) => feature.hooks?.(settings, this) ?? []);
    this.each = byName(this.hooks);
    this.listeners = byName(this.each.listen ?? []);
    this.needs = new Set(this.each.needs?.flat());
    this.callSites.alwaysTraced = this.each.traces?.flat() ?? [];
    this.code = code;
    this.settings = settings;
    this.intended = intended;
  }

  /** Switches a section on, unless the options or the variables have decided that. */
  switchOn(section: keyof Options): void {
    const isDecided = [this.code, this.variables].some(
      (layer) => layer.has(section) || layer.has(`${section}.enabled`),
    );
    if (!isDecided) this.configure({ [section]: {} });
  }

  /** The settings that were asked for, with more options laid over them. */
  intendedWith(options: object): Settings {
    return resolveSettings(this.schema, withOptions(this.schema, this.code, options), this.variables);
  }

  /** Gives the guard's one instance of a class, for state that outlives a change of the settings. */
  readonly keep = <T extends object>(type: new () => T): T => {
    if (!this.kept.has(type)) this.kept.set(type, new type());
    return this.kept.get(type) as T;
  };

  close(): void {
    this.isClosed = true;
    this.log.flush();
    for (const close of this.each.close ?? []) close();
  }
}
