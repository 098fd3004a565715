import { callback, flag, name } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { type DescendantsOf, errors } from './data-scope.api';
import { dataScopeFilter } from './data-scope.filter';
import { DEFAULT_COLUMNS } from './scoped-tables';
import { keptScopes } from './typeorm/kept-scope';

const options = {
  dataScope: section('on', {
    deptColumn: name(DEFAULT_COLUMNS.deptColumn),
    ownerColumn: name(DEFAULT_COLUMNS.ownerColumn),
    inherit: flag(false),
    descendantsOf: callback<DescendantsOf>(),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const dataScope: Feature = {
  options,
  errors,
  rowFilter: dataScopeFilter,
  typeorm: keptScopes,
};
