import { checked, FIELDS } from '../../lib/options/layer';
import { ON_BY_DEFAULT } from '../../lib/options/schema';
import { variableOf } from '../../lib/options/variables';

/** An option's variable and default, as the schema has them. An empty list or `false` for a map is no default. */
export function schemaOption(path) {
  const { fallback, fromText } = FIELDS.get(path);
  const isNone = fallback?.length === 0 || path === 'tableNames';
  return {
    path,
    variable: fromText && variableOf(path),
    fallback: path.endsWith('.enabled') ? ON_BY_DEFAULT.has(path.split('.')[0]) : isNone ? undefined : fallback,
  };
}

/** The same from a text for people, which gives the default as a variable would. */
export const documentedOption = (path, variable, fallback) => ({
  path,
  variable: variable || undefined,
  fallback: fallback ? checked(FIELDS.get(path), fallback, path) : undefined,
});
