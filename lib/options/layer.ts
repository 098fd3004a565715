import { closest } from 'fastest-levenshtein';
import { DataGuardError } from '../support/data-guard.error';
import { type Field, unquote } from './field';
import type { Schema, Settings } from './schema';

/** Checked values from one origin, by path. */
export type Layer = ReadonlyMap<string, unknown>;

/** The value is left out of the message, as it may hold a password. */
export function checked<Out>(field: Field<unknown, Out>, given: unknown, label: string): Out {
  const value = typeof given === 'string' && field.fromText ? field.fromText(unquote(given)) : given;
  const result = field.schema.safeParse(value);
  if (result.success) return result.data;
  throw new DataGuardError('INVALID_OPTION', `${label} has a bad value. It takes ${field.takes}.`);
}

function unknownOption(label: string, key: string, known: readonly string[]): DataGuardError {
  return new DataGuardError(
    'INVALID_OPTION',
    `${label} has no option "${key}". Did you mean "${closest(key, known)}"?`,
  );
}

const isGroup = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Checks the argument of a decorator. */
export function checkedOptions<T extends object>(label: string, given: T, fields: Readonly<Record<keyof T, Field>>): T {
  if (!isGroup(given)) {
    throw new DataGuardError('INVALID_OPTION', `${label} takes an object with ${Object.keys(fields).join(', ')}.`);
  }
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([key, value]) => {
      if (!Object.hasOwn(fields, key)) throw unknownOption(label, key, Object.keys(fields));
      return [key, checked(fields[key as keyof T], value, `${label} option ${key}`)];
    }),
  ) as T;
}

/** Lays options from code over earlier ones. */
export function withOptions({ fields, sections }: Schema, earlier: Layer, options: object): Layer {
  if (typeof options !== 'object' || options === null) {
    throw new DataGuardError('INVALID_OPTION', 'The options of the data guard must be an object.');
  }
  const layer = new Map(earlier);
  const set = (path: string, value: unknown): void => {
    const field = fields.get(path);
    if (!field && [...fields.keys()].some((each) => each.startsWith(`${path}.`))) return setGroup(path, value);
    if (!field) throw unknownOption('The data guard', path, [...sections.keys(), ...fields.keys()]);
    if (value !== undefined) layer.set(path, checked(field, value, `Option ${path}`));
  };
  const setGroup = (path: string, group: unknown = {}): void => {
    if (!isGroup(group))
      throw new DataGuardError('INVALID_OPTION', `Option ${path} has a bad value. It takes an object.`);
    for (const [key, value] of Object.entries(group)) set(`${path}.${key}`, value);
  };
  for (const [key, value] of Object.entries(options) as [string, unknown][]) {
    if (!sections.has(key)) set(key, value);
    else if (!isGroup(value)) set(`${key}.enabled`, value);
    else {
      // Configuring a section undoes an earlier `false`, but leaves a variable free to switch it off.
      if (layer.get(`${key}.enabled`) === false) layer.delete(`${key}.enabled`);
      layer.set(key, true);
      setGroup(key, value);
    }
  }
  return layer;
}

/** Code beats variables, and variables beat defaults, key by key. */
export function resolveSettings({ fields, sections }: Schema, code: Layer, variables: Layer): Settings {
  const given = (path: string): unknown => (code.has(path) ? code : variables).get(path);
  const valuesOf = (own: [string, Field][], prefix: string): [string, unknown][] =>
    own.map(([key, { whenEnabled, fallback }]) => [
      key,
      given(prefix + key) ?? (given(`${prefix}enabled`) ? whenEnabled : undefined) ?? fallback,
    ]);
  const plain = [...fields].filter(([path]) => !path.includes('.'));
  const nested = [...sections].map(([name, section]) => {
    const isOn = given(`${name}.enabled`) ?? given(name) ?? section.isOnByDefault;
    return [name, isOn ? Object.fromEntries(valuesOf(Object.entries(section.fields), `${name}.`)) : undefined];
  });
  return Object.fromEntries([...valuesOf(plain, ''), ...nested]) as Settings;
}
