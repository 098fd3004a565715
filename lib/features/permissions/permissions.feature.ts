import { callback, tables } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { DataGuardError } from '../../support/data-guard.error';
import { WriteOrder } from '../foreign-keys/typeorm/write-order';
import type { PermissionsConfig } from './permissions.api';
import { permissionsFilter } from './permissions.filter';
import { completingInserts, NewRows } from './typeorm/new-rows';

const options = {
  permissions: section('off', { tables: tables(), for: callback<NonNullable<PermissionsConfig['for']>>() }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const permissions: Feature = {
  options,
  rulesFor: { principal: { skipPermissions: undefined } },
  rowFilter: permissionsFilter,

  check({ permissions: given }) {
    if (!given || (given.for && given.tables.length > 0)) return;
    const missing = given.for ? 'tables, the entities that the rules hold for' : "for, which gives a principal's rules";
    throw new DataGuardError('INVALID_OPTION', `Option permissions needs ${missing}.`);
  },

  typeorm: () => ({
    isIdle: (settings) => !(settings.permissions ?? settings.observed?.permissions),
    // A row that went in ahead of its parent would fail a condition on that.
    save: () => [new WriteOrder(), new NewRows()],
    write: completingInserts,
    needsBuilder: (_call, _metadata, kind) => kind === 'save',
  }),
};
