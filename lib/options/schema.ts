import type { PrincipalResolver } from '../context/principal';
import { callback, duration, type Field, flag } from './field';

type Fields = Readonly<Record<string, Field>>;

/** Options that are switched on and off together. */
export interface SectionOf<Own extends Fields = Fields> {
  readonly isOnByDefault: boolean;
  readonly fields: Own;
}

export function section<Own extends Fields>(
  byDefault: 'on' | 'off',
  fields: Own,
): { isOnByDefault: boolean; fields: Own } {
  return { isOnByDefault: byDefault === 'on', fields };
}

/** Those that belong to no feature. */
const CORE = { principal: callback<PrincipalResolver>(), catalog: section('on', { refreshMs: duration(60_000) }) };

/** Every option at the top level, as a section or a single field. Each feature declares its own. */
export interface Options extends Readonly<typeof CORE> {}

type ValueOf<Option> =
  Option extends SectionOf<infer Own>
    ? { readonly [Key in keyof Own]: Own[Key]['fallback'] } | undefined
    : Option extends { fallback: infer Value }
      ? Value
      : never;

type Values = { readonly [Name in keyof Options]: ValueOf<Options[Name]> };

/** The options in force. A section that is off is undefined. */
export type Settings = Values & {
  /** The guards that are only observed, as they would be if they were enforced. */
  readonly observed?: Partial<Values>;
};

export type Section<Name extends keyof Options> = NonNullable<Settings[Name]>;

/** A section is on if it is there, a flag if it is true, and a list if it has items. */
export function isOn(settings: Partial<Settings>, option: string): boolean {
  const value: unknown = settings[option as keyof Settings];
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

/** The order of options in the report and the docs. Any other comes last. */
const LISTED = `principal sharedTables strict readOnly observe tableNames policies interceptors onEvent tenant env foreignKeys dataScope
  permissions masking audit limit resultSize pagination blockFullTableWrites optimisticLock writeLimit timeout budget
  lint cache marking metrics slowQuery
  queryLog preparedStatements catalog report`;

export class Schema {
  readonly sections = new Map<string, SectionOf>();
  /** By path: `limit.rows`, `limit.enabled`, `sharedTables`. */
  readonly fields = new Map<string, Field>();

  constructor(ofFeatures: Readonly<Record<string, SectionOf | Field>>) {
    const options: typeof ofFeatures = { ...CORE, ...ofFeatures };
    for (const name of new Set([...LISTED.split(/\s+/).filter((each) => each in options), ...Object.keys(options)])) {
      const option = options[name];
      if ('fields' in option) {
        this.sections.set(name, option);
        for (const [key, field] of Object.entries({ enabled: flag(option.isOnByDefault), ...option.fields }))
          this.fields.set(`${name}.${key}`, field);
      } else this.fields.set(name, option);
    }
  }
}
