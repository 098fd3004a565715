import { resolve } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, it } from 'vitest';
import { FIELDS } from '../../lib/options/layer';
import { SECTIONS } from '../../lib/options/schema';
import { compile } from './compiler';
import { documentedOption, schemaOption } from './options';

const interfaceOf = (section) => `${section[0].toUpperCase()}${section.slice(1)}Config`;

/** A line for each option, that compiles only if its public type is what the schema accepts. */
function typeAssertion(path) {
  const [section, key] = path.split('.');
  if (!key) return `same<Guard.DataGuardOptions['${path}'], Accepted<typeof PLAIN.${path}>>(true);`;
  const accepted = key === 'enabled' ? 'boolean | undefined' : `Accepted<typeof SECTIONS.${path}>`;
  return `same<Guard.${interfaceOf(section)}['${key}'], ${accepted}>(true);`;
}

const FILE = resolve('option-types.mts');
const SOURCE = `
import type * as Guard from 'nestjs-data-guard';
import type { Field } from './dist/options/field.js';
import type { PLAIN, SECTIONS } from './dist/options/schema.js';
export declare const options: Guard.DataGuardOptions;
type Accepted<F> = (F extends Field<infer In, unknown> ? In : never) | undefined;
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<A, B>(isEqual: Equal<A, B>): void;
${[...FIELDS.keys()].map(typeAssertion).join('\n')}
${Object.keys(SECTIONS)
  .map((name) => `same<Guard.DataGuardOptions['${name}'], boolean | Guard.${interfaceOf(name)} | undefined>(true);`)
  .join('\n')}
options.dataScope = { descendantsOf: (deptId: number) => [deptId] };
options.dataScope = { descendantsOf: async (deptId: string) => [deptId] };
// @ts-expect-error: no id is a Date
options.dataScope = { descendantsOf: (deptId: Date) => [] };
`;

let problems;
/** What an editor shows for each option of the built package, by path. */
const hovers = new Map();

beforeAll(() => {
  const compiled = compile(new Map([[FILE, SOURCE]]));
  ({ problems } = compiled);
  const checker = compiled.program.getTypeChecker();
  const [options] = checker.getExportsOfModule(checker.getSymbolAtLocation(compiled.program.getSourceFile(FILE)));
  const keysOf = (type) => checker.getPropertiesOfType(type);
  const textOf = (symbol) => ts.displayPartsToString(symbol.getDocumentationComment(checker));
  for (const option of keysOf(checker.getTypeOfSymbol(options))) {
    hovers.set(option.name, textOf(option));
    const section = checker.getTypeOfSymbol(option).types.find(({ symbol }) => symbol?.name.endsWith('Config'));
    for (const key of section ? keysOf(section) : []) hovers.set(`${option.name}.${key.name}`, textOf(key));
  }
});

it('gives each option the type that the schema accepts, in an exported interface for each section', () =>
  expect(problems).toBe(''));

it('has the keys of the schema, and no others', () =>
  expect([...hovers.keys()].sort()).toEqual([...Object.keys(SECTIONS), ...FIELDS.keys()].sort()));

it('says of each option what it does, its default and its variable', () => {
  for (const [name, hover] of hovers) {
    const path = name in SECTIONS ? `${name}.enabled` : name;
    const match = /^\S.+\.\sDefault: (?:none|`(.+?)`)\. (?:No variable|Variable: `(\w+)`)\.$/s.exec(hover);
    expect(match, `${name}: ${hover}`).not.toBeNull();
    expect(documentedOption(path, match[2], match[1])).toEqual(schemaOption(path));
  }
});
