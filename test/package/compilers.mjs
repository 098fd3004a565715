// The compilers of an application. Each turns its `src` into `dist`.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const SWC = { '@swc/cli': '0.8', '@swc/core': '1' };

export function configureCompilers(folder, options) {
  const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
  const folders = { rootDir: 'src', outDir: 'dist' };
  const compilerOptions = { ...options, ...decorators, ...folders, strict: true, skipLibCheck: true, types: ['node'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  // As the Nest CLI sets SWC up.
  const jsc = {
    target: 'es2021',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
    keepClassNames: true,
  };
  writeFileSync(join(folder, '.swcrc'), JSON.stringify({ jsc }));
}

function compile(folder, manager, ...command) {
  rmSync(join(folder, 'dist'), { recursive: true, force: true });
  manager.exec(folder, ...command);
}

export const COMPILERS = {
  tsc: (folder, manager) => compile(folder, manager, 'tsc'),
  swc(folder, manager, type) {
    const module = `module.type=${type === 'module' ? 'es6' : 'commonjs'}`;
    compile(folder, manager, 'swc', 'src', '--out-dir', 'dist', '--strip-leading-paths', '--quiet', '-C', module);
  },
};
