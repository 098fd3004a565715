import { DataGuardError } from '../support/data-guard.error';
import type { Field } from './field';
import type { Layer } from './layer';
import { ON_BY_DEFAULT, PLAIN, type SectionName, SECTIONS, type Settings } from './schema';
import { variableOf } from './variables';

function refuse(path: string, problem: string): never {
  throw new DataGuardError('INVALID_OPTION', `Option ${path} (${variableOf(path)}) ${problem}.`);
}

/** Code beats variables, and variables beat defaults, key by key. */
export function resolveSettings(code: Layer, variables: Layer): Settings {
  const given = (path: string): unknown => code.get(path) ?? variables.get(path);
  const valuesOf = (fields: Readonly<Record<string, Field>>, prefix: string): Record<string, unknown> =>
    Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, given(prefix + key) ?? field.fallback]));

  const values = valuesOf(PLAIN, '');
  for (const [section, fields] of Object.entries(SECTIONS)) {
    const isOn = given(`${section}.enabled`) ?? given(section) ?? ON_BY_DEFAULT.has(section as SectionName);
    values[section] = isOn ? valuesOf(fields, `${section}.`) : undefined;
  }
  const settings = values as Settings;
  if (settings.env && settings.env.current === undefined) {
    refuse('env.current', "is needed for environment isolation. It takes this deployment's environment, such as pre");
  }
  if (settings.env && settings.env.current === settings.env.shared) {
    refuse('env.current', 'must differ from env.shared, or every environment would see the rows of this one');
  }
  return settings;
}
