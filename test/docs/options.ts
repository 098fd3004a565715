import { FEATURES } from '../../lib/features';
import { checked } from '../../lib/options/layer';
import { variableOf } from '../../lib/options/variables';
import { schemaOf } from '../../lib/pipeline/runtime';

export const SCHEMA = schemaOf(FEATURES);
export const { fields: FIELDS, sections: SECTIONS } = SCHEMA;

/** An option's variable and default, as the schema has them. An empty list or map, or `false` for a map, is no default. */
export function schemaOption(path) {
  const { fallback, fromText } = FIELDS.get(path);
  const isNone =
    (typeof fallback === 'object' && fallback !== null && Object.keys(fallback).length === 0) || path === 'tableNames';
  return {
    path,
    variable: fromText && variableOf(path),
    fallback: isNone ? undefined : fallback,
  };
}

/** The same from a text for people, which gives the default as a variable would. */
export const documentedOption = (path, variable, fallback) => ({
  path,
  variable: variable || undefined,
  fallback: fallback ? checked(FIELDS.get(path), fallback, path) : undefined,
});
