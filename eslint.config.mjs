import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import regexp from 'eslint-plugin-regexp';
import globals from 'globals';
import { readdirSync } from 'node:fs';
import tseslint from 'typescript-eslint';
import { BUILDS_ON } from './test/package/features.mjs';

/** Lowest first. A folder may import only those before it. */
const LAYERS = [
  'sql',
  'support',
  'context',
  'options',
  'catalog',
  'pipeline',
  'typeorm',
  'features',
  'features.ts',
  'data-guard.ts',
  'nest',
  'cli',
];

const FEATURES = readdirSync(new URL('lib/features', import.meta.url), { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

const zones = [
  ...LAYERS.slice(0, -1).map((layer, at) => ({
    target: `lib/${layer}`,
    from: LAYERS.slice(at + 1).map((higher) => `lib/${higher}`),
    message: `${layer} may not import a higher layer.`,
  })),
  ...FEATURES.map((feature) => ({
    target: `lib/features/${feature}`,
    from: 'lib/features',
    except: [...new Set([feature, 'row-filter', 'guard-context.ts', 'nest-hooks.ts', ...(BUILDS_ON[feature] ?? [])])],
    message: 'A feature may use the row filter, and of other features only those in test/package/features.mjs.',
  })),
  {
    target: 'lib/nest',
    from: 'lib/features',
    except: ['nest-hooks.ts'],
    message: 'A feature gets its hooks through the list.',
  },
  {
    target: 'lib/features/*/*.ts',
    from: 'lib/typeorm/**',
    message: "A feature's TypeORM part belongs in its typeorm folder.",
  },
  { target: 'sample-app', from: 'lib', except: ['index.ts'], message: 'The sample app uses the public API alone.' },
];

const forbid = (regex, message) => ({ 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] });

export default tseslint.config(
  { ignores: ['dist', 'build', '**/node_modules'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['sample-app/demo/page/*'], languageOptions: { globals: globals.browser } },
  {
    files: ['lib/**/*.ts', 'sample-app/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: 'tsconfig.json', tsconfigRootDir: import.meta.dirname } },
    plugins: { 'import-x': importX, regexp },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts', '.js'] })],
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
      // Features add their options and error codes to open interfaces.
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'always' }],
      // No text may make a pattern take more than linear time.
      'regexp/no-super-linear-backtracking': ['error', { report: 'potential' }],
      'regexp/no-super-linear-move': ['error', { report: 'potential', ignorePartial: false }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones }],
    },
  },
  {
    files: ['lib/**'],
    ignores: ['lib/**/typeorm/**', 'lib/nest/**', 'lib/data-guard.ts'],
    rules: forbid('^typeorm', 'TypeORM belongs in a typeorm folder.'),
  },
  { files: ['lib/sql/**'], rules: forbid('^[^.]', 'The SQL layer imports no package.') },
);
