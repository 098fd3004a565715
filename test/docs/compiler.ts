import { resolve } from 'node:path';
import ts from 'typescript';

/** The sample app's settings, under which the package's name means its build, as it does for a user. */
const config = ts.getParsedCommandLineOfConfigFile(
  'sample-app/tsconfig.json',
  // The oldest RxJS leaves its types out of its `exports`.
  { noEmit: true, rootDir: resolve(), paths: { rxjs: [resolve('node_modules/rxjs/dist/types/index.d.ts')] } },
  ts.sys,
);
export const sampleAppFiles = config.fileNames;

const parsed = new Map();

/** Compiles files, and texts that stand for files in the checkout. `problems` are those in these alone. */
export function compile(texts: Map<string, string>, files = []) {
  const host = ts.createCompilerHost(config.options);
  host.readFile = (file) => texts.get(file) ?? ts.sys.readFile(file);
  // Reading the declarations of Node, Nest and TypeORM is most of the work.
  const { getSourceFile } = host;
  host.getSourceFile = (file, ...rest) => {
    if (texts.has(file) || !parsed.has(file)) parsed.set(file, getSourceFile(file, ...rest));
    return parsed.get(file);
  };
  const roots = [...texts.keys(), ...files];
  const program = ts.createProgram(roots, config.options, host);
  const diagnostics = roots
    .map((file) => program.getSourceFile(file))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]);
  return { program, problems: ts.formatDiagnostics(diagnostics, host) };
}
