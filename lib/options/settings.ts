import type { Field } from './field';
import type { Layer } from './layer';
import type { Schema, Settings } from './schema';

/** Code beats variables, and variables beat defaults, key by key. */
export function resolveSettings({ fields, sections }: Schema, code: Layer, variables: Layer): Settings {
  const given = (path: string): unknown => code.get(path) ?? variables.get(path);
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
