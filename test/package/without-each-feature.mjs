// Compiles the library once without each feature's folder. Only the public surface may then miss it.
import { readdirSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import ts from 'typescript';
import { BUILDS_ON } from './features.mjs';

const SURFACE = [
  ...['features.ts', 'index.ts', 'data-guard.ts', 'data-guard-options.ts', 'features/guard-context.ts'],
  ...['cli/main.ts', 'cli/output.ts'],
];

const { options, fileNames } = ts.getParsedCommandLineOfConfigFile(
  'tsconfig.build.json',
  { noEmit: true, declaration: false },
  ts.sys,
);
const host = ts.createCompilerHost(options);
const parsed = new Map();
const nameOf = (file) => relative(resolve('lib'), file).replaceAll('\\', '/');

function problemsWithout(feature) {
  const isGone = (file) => nameOf(file).startsWith(`features/${feature}/`);
  const users = Object.keys(BUILDS_ON).filter((each) => BUILDS_ON[each].includes(feature));
  const program = ts.createProgram(
    fileNames.filter((file) => !isGone(file)),
    options,
    {
      ...host,
      fileExists: (file) => !isGone(file) && host.fileExists(file),
      getSourceFile(file, ...rest) {
        if (!parsed.has(file)) parsed.set(file, host.getSourceFile(file, ...rest));
        return parsed.get(file);
      },
    },
  );
  const mustCompile = (name) =>
    !name.startsWith('..') && !SURFACE.includes(name) && !users.some((user) => name.startsWith(`features/${user}/`));
  return program
    .getSourceFiles()
    .filter(({ fileName }) => mustCompile(nameOf(fileName)))
    .flatMap((file) => program.getSemanticDiagnostics(file));
}

const features = readdirSync('lib/features').filter((name) => !name.endsWith('.ts') && name !== 'row-filter');
for (const feature of features) {
  const problems = problemsWithout(feature);
  console.log(`Without ${feature}: ${problems.length} errors`);
  if (problems.length === 0) continue;
  console.log(ts.formatDiagnostics(problems, host));
  process.exitCode = 1;
}
