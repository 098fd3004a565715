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
import { pages, read, rowsOf } from './pages';

const variables = [...FIELDS].filter(([, field]) => field.fromText).map(([path]) => variableOf(path));

it('docs/options.md has every option, with its variable and its default', () => {
  expect(rowsOf('docs/options.md').map((cells) => documentedOption(...cells))).toEqual(
    [...FIELDS.keys()].map(schemaOption),
  );
});

it('the README has every peer, with its range and whether it is needed', () => {
  const { peerDependencies, peerDependenciesMeta } = JSON.parse(read('package.json'));
  const documented = rowsOf('README.md').flatMap(([names, versions, needed]) =>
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

it('docs/errors.md has every code, with its status and a remedy', () => {
  const documented = rowsOf('docs/errors.md').map(([code, status, , remedy]) => [
    code,
    Number(status),
    remedy.length > 0,
  ]);
  expect(documented.sort()).toEqual(
    Object.entries(ERROR_STATUS)
      .map((entry) => [...entry, true])
      .sort(),
  );
});

it('docs/metrics.md has every metric, with its labels', () => {
  new DataGuard();
  const documented = rowsOf('docs/metrics.md').map(([name, labels]) => [name, labels]);
  expect(documented).toEqual(register.getMetricsAsArray().map(({ name, labelNames }) => [name, labelNames.join(', ')]));
});

it('has no broken link, and no page that the README leaves out', () => {
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#:]+)(#[^)]*)?\)/g)].map(([, target]) => join(dirname(page), target)),
  );
  expect(links.filter((target) => !existsSync(target))).toEqual([]);
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});
