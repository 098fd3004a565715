import { DataGuard } from 'nestjs-data-guard';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';
import { register } from 'prom-client';
import { expect, it } from 'vitest';
import { checked, FIELDS } from '../../lib/options/layer';
import { ON_BY_DEFAULT } from '../../lib/options/schema';
import { resolveSettings } from '../../lib/options/settings';
import { readVariables, variableOf } from '../../lib/options/variables';
import { ERROR_STATUS } from '../../lib/support/data-guard.error';
import { logs } from '../support/logs';
import { pages, read, rowsOf } from './pages';

const variables = [...FIELDS].filter(([, field]) => field.fromText).map(([path]) => variableOf(path));

it('docs/options.md has every option, with its variable and its default', () => {
  const documented = rowsOf('docs/options.md').map(([path, variable, fallback]) => [
    path,
    variable,
    fallback ? checked(FIELDS.get(path), fallback, path) : undefined,
  ]);
  const defaultOf = (path, { fallback }) =>
    path.endsWith('.enabled')
      ? ON_BY_DEFAULT.has(path.split('.')[0])
      : fallback?.length === 0 || path === 'tableNames'
        ? undefined
        : fallback;
  expect(documented).toEqual(
    [...FIELDS].map(([path, field]) => [path, field.fromText ? variableOf(path) : '', defaultOf(path, field)]),
  );
});

it('.env.example has every variable, and changes no default', () => {
  const text = read('.env.example');
  expect([...text.matchAll(/^(?:# )?(DATA_GUARD_\w+)=/gm)].map(([, name]) => name)).toEqual(variables);
  expect(resolveSettings(new Map(), readVariables(parseEnv(text)))).toEqual(resolveSettings(new Map(), new Map()));
  expect(logs).toEqual([]);
});

it('docs/errors.md has every code, with its status and a remedy', () => {
  expect(rowsOf('docs/errors.md').map(([code, status, , remedy]) => [code, Number(status), remedy.length > 0])).toEqual(
    Object.entries(ERROR_STATUS).map((entry) => [...entry, true]),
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
