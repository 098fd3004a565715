import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { compile, sampleAppFiles } from './compiler';
import { codeOf, filesIn, pages, read } from './pages';

const exported = [...read('lib/index.ts').matchAll(/\{([^}]+)\}/g)].flatMap(([, names]) =>
  names.replaceAll('type ', '').match(/\w+/g),
);
const imports = (from, names) => names.map((name) => [name, `import { ${name} } from '${from}';`]);

/** What a sample may use without showing where it comes from. */
const GIVEN = [
  ...imports('nestjs-data-guard', exported),
  ...imports('@nestjs/common', ['Controller', 'Get', 'Injectable', 'Module']),
  ...imports('@nestjs/typeorm', ['TypeOrmModule']),
  ...imports('typeorm', ['DataSource', 'MigrationInterface', 'QueryRunner']),
  ['Order', 'declare class Order { id: number; amount: number; status: string }'],
  ['User', 'declare class User { id: number; email: string; tenantId: number }'],
  ['orders', "declare const orders: import('typeorm').Repository<{ id: number; amount: number; status: string }>;"],
  ['users', "declare const users: import('typeorm').Repository<{ id: number; email: string; tenantId: number }>;"],
  ['dataSource', "declare const dataSource: import('typeorm').DataSource;"],
  ['guard', "declare const guard: import('nestjs-data-guard').DataGuard;"],
];

function samples() {
  // The recipes are one program. test/package/tutorial.mjs compiles the tutorial's files.
  const programsOf = (page) => (page.endsWith('recipes.md') ? [codeOf(page, 'ts').join('')] : codeOf(page, 'ts'));
  const fenced = pages.flatMap((page) =>
    page.endsWith('tutorial.md') ? [] : programsOf(page).map((code) => [page, code]),
  );
  const examples = filesIn('lib', '.ts').flatMap((file) =>
    [...read(file).matchAll(/@example\n(.*?)\*\//gs)].map(([, code]) => [file, code.replace(/^ *\* ?/gm, '')]),
  );
  return [...fenced, ...examples].map(([origin, code], at) => {
    const needs = GIVEN.filter(
      ([name]) =>
        new RegExp(`\\b${name}\\b`).test(code) &&
        !new RegExp(`^((?:export )?const|(?:export )?class|import \\{[^}]*) ?\\b${name}\\b`, 'm').test(code),
    );
    return [resolve(`${origin}.${at}.mts`), `${needs.map(([, line]) => line).join(' ')} export {};\n${code}`];
  });
}

it('compiles the sample app, and every code sample of the docs and the JSDoc, against the built package', () => {
  const texts = new Map(samples());
  const { program, problems } = compile(texts, sampleAppFiles);
  const isRead = (file) => program.getSourceFile(resolve(file)) !== undefined;
  expect(['dist/index.d.ts', 'sample-app/main.ts', 'lib/index.ts'].map(isRead)).toEqual([true, true, false]);
  expect(texts.size).toBeGreaterThan(30);
  expect(problems).toBe('');
});
