import { closest } from 'fastest-levenshtein';
import { log } from '../support/log';
import { unquote } from './field';
import { checked, type Layer } from './layer';
import type { Schema } from './schema';

const PREFIX = 'DATA_GUARD_';

export function variableOf(path: string): string {
  return PREFIX + path.replace(/\.|(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase();
}

export function readVariables({ fields, sections }: Schema, environment: NodeJS.ProcessEnv): Layer {
  const paths = new Map([
    // The bare name of a section is short for its _ENABLED.
    ...[...sections.keys()].map((name) => [variableOf(name), `${name}.enabled`] as const),
    ...[...fields].filter(([, field]) => field.fromText).map(([path]) => [variableOf(path), path] as const),
  ]);
  const layer = new Map<string, unknown>();
  for (const [written, value = ''] of Object.entries(environment)) {
    // trim() also takes off the byte-order mark that an editor may put before a file's first name.
    const variable = written.trim();
    if (!/^DATA_?GUARD/i.test(variable)) continue;
    const path = paths.get(variable);
    const field = fields.get(path ?? '');
    if (!path || !field) {
      log('warn', `${variable} is not an option. Did you mean ${closest(variable.toUpperCase(), [...paths.keys()])}?`);
    } else if (unquote(value) !== '') {
      layer.set(path, checked(field, value, variable));
      if (path.includes('.')) layer.set(path.split('.')[0], true);
    }
  }
  return layer;
}
