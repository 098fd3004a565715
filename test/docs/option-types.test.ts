import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, it } from 'vitest';
import { ERROR_STATUS } from '../../lib/support/data-guard.error';
import { compile } from './compiler';
import { documentedOption, FIELDS, schemaOption, SECTIONS } from './options';

const interfaceOf = (section) => `${section[0].toUpperCase()}${section.slice(1)}Config`;

/** A line for each option, that compiles only if its public type is what the schema accepts. */
function typeAssertion(path) {
  const [section, key, inner] = path.split('.');
  if (inner)
    return `same<Guard.${interfaceOf(key)}['${inner}'], Accepted<Options['${section}']['fields']['${key}.${inner}']>>(true);`;
  if (!key) return `same<Guard.DataGuardOptions['${path}'], Accepted<Options['${path}']>>(true);`;
  const accepted = key === 'enabled' ? 'boolean | undefined' : `Accepted<Options['${section}']['fields']['${key}']>`;
  return `same<Guard.${interfaceOf(section)}['${key}'], ${accepted}>(true);`;
}

const FEATURE_FILES = readdirSync('dist/features', { recursive: true }).filter((file) => file.endsWith('.feature.js'));
const FILE = resolve('option-types.mts');
const SOURCE = `
import type * as Guard from 'nestjs-data-guard';
import type { Field } from './dist/options/field.js';
import type { Options } from './dist/options/schema.js';
${FEATURE_FILES.map((file) => `import './dist/features/${file}';`).join('\n')}
export declare const options: Guard.DataGuardOptions;
type Accepted<F> = (F extends Field<infer In, unknown> ? In : never) | undefined;
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function same<A, B>(isEqual: Equal<A, B>): void;
${[...FIELDS.keys()].map(typeAssertion).join('\n')}
${[...SECTIONS.keys()]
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
  const note = (option, path) => {
    const section = checker.getTypeOfSymbol(option).types.find(({ symbol }) => symbol?.name.endsWith('Config'));
    // A group inside a section has no switch, and so no default or variable.
    if (!section || !path.includes('.')) hovers.set(path, textOf(option));
    for (const key of section ? keysOf(section) : []) note(key, `${path}.${key.name}`);
  };
  for (const option of keysOf(checker.getTypeOfSymbol(options))) note(option, option.name);
});

it('gives each option the type that the schema accepts, in an exported interface for each section', () =>
  expect(problems).toBe(''));

it('has the keys of the schema, and no others', () =>
  expect([...hovers.keys()].sort()).toEqual([...SECTIONS.keys(), ...FIELDS.keys()].sort()));

it('says of each option what it does, its default and its variable', () => {
  for (const [name, hover] of hovers) {
    const path = SECTIONS.has(name) ? `${name}.enabled` : name;
    const match = /^\S.+\.\sDefault: (?:none|`(.+?)`)\. (?:No variable|Variable: `(\w+)`)\.$/s.exec(hover);
    expect(match, `${name}: ${hover}`).not.toBeNull();
    expect(documentedOption(path, match[2], match[1])).toEqual(schemaOption(path));
  }
});

it("has every feature's error codes in the public type, and no others", () => {
  const source = `
    import type { DataGuardErrorCode } from 'nestjs-data-guard';
    export const statuses: Record<DataGuardErrorCode, number> = ${JSON.stringify(ERROR_STATUS)};`;
  expect(compile(new Map([[resolve('error-codes.mts'), source]])).problems).toBe('');
});
