import { DataGuard } from 'nestjs-data-guard';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';
import { register } from 'prom-client';
import { minVersion } from 'semver';
import { expect, it } from 'vitest';
import { resolveSettings } from '../../lib/options/layer';
import { readVariables, variableOf } from '../../lib/options/variables';
import { ERROR_STATUS } from '../../lib/support/data-guard.error';
import { logs } from '../support/logs';
import { documentedOption, FIELDS, SCHEMA, schemaOption } from './options';
import { anchorsOf, pages, read, rowsOf } from './pages';

const variables = [...FIELDS].filter(([, field]) => field.fromText).map(([path]) => variableOf(path));

it('docs/options.md has every option, with its variable and its default', () => {
  const documented = rowsOf('docs/options.md').map((cells) => documentedOption(...cells));
  const byPath = (a, b) => a.path.localeCompare(b.path);
  expect(documented.sort(byPath)).toEqual([...FIELDS.keys()].map(schemaOption).sort(byPath));
});

it('docs/options.md recommends what the sample app uses', () => {
  const recommended = (file) => /const recommended = (.*?) satisfies/s.exec(read(file))[1];
  expect(recommended('docs/options.md')).toBe(recommended('sample-app/recommended.ts'));
});

it('docs/decorators.md has every decorator', () => {
  const exported = [...read('lib/index.ts').matchAll(/export \{ (.+) \} from '.+\.decorator'/g)];
  const documented = rowsOf('docs/decorators.md').map(([usage]) => /^@(\w+)\(/.exec(usage)[1]);
  expect(documented.sort()).toEqual(exported.flatMap(([, names]) => names.split(', ')).sort());
});

it('docs/installing.md has every peer, with its range and whether it is needed', () => {
  const { peerDependencies, peerDependenciesMeta } = JSON.parse(read('package.json'));
  const documented = rowsOf('docs/installing.md', 'Peers').flatMap(([names, versions, needed]) =>
    names.split(', ').map((name) => [name, { versions, isOptional: needed !== 'Always' }]),
  );
  const described = (range) => {
    const [lowest, highest] = [range, range.split('||').at(-1)].map((each) => minVersion(each));
    const from = lowest.version.replace(/(\.0)+$/, '');
    const to = highest.major || `0.${highest.minor}`;
    return `${from} to ${to}.x`;
  };
  const declared = Object.keys({ ...peerDependencies, ...peerDependenciesMeta }).map((name) => [
    name,
    {
      versions: peerDependencies[name] ? described(peerDependencies[name]) : 'any',
      isOptional: name in peerDependenciesMeta,
    },
  ]);
  expect(Object.fromEntries(documented)).toEqual(Object.fromEntries(declared));
});

it('.env.example has every variable, and changes no default', () => {
  const text = read('.env.example');
  expect([...text.matchAll(/^(?:# )?(DATA_GUARD_\w+)=/gm)].map(([, name]) => name)).toEqual(variables);
  expect(resolveSettings(SCHEMA, new Map(), readVariables(SCHEMA, parseEnv(text)))).toEqual(
    resolveSettings(SCHEMA, new Map(), new Map()),
  );
  expect(logs).toEqual([]);
});

it('docs/errors.md has every code, with its status, its cause and then code', () => {
  const documented = [...read('docs/errors.md').matchAll(/^### `(\w+)` \((\d+)\)\n\n.+\n\n```/gm)];
  expect(documented.map(([, code, status]) => [code, Number(status)]).sort()).toEqual(
    Object.entries(ERROR_STATUS).sort(),
  );
});

it('docs/observing.md has every metric, with its labels', () => {
  new DataGuard();
  const documented = rowsOf('docs/observing.md', 'Metrics').map(([name, labels]) => [name, labels]);
  expect(documented).toEqual(register.getMetricsAsArray().map(({ name, labelNames }) => [name, labelNames.join(', ')]));
});

it('has no broken link, and no page that the README leaves out', () => {
  const isThere = (file, anchor) => existsSync(file) && (!anchor || anchorsOf(file).includes(anchor));
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#:]*)(?:#([^)]*))?\)/g)]
      .filter(([, target, anchor]) => !isThere(target ? join(dirname(page), target) : page, anchor))
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});
