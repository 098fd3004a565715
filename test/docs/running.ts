import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { codeOf } from './pages';

const compilerOptions = {
  module: 'esnext',
  target: 'es2022',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

/** Loads all of a page's code as one module. `imports` are those that the page takes as given. */
export function programOf(page, imports = '') {
  const file = resolve('build/pages', `${page.replaceAll('/', '-')}.js`);
  mkdirSync(resolve('build/pages'), { recursive: true });
  const { options } = ts.convertCompilerOptionsFromJson(compilerOptions, '.');
  writeFileSync(file, ts.transpile(imports + codeOf(page, 'ts').join(''), options));
  return import(file);
}
