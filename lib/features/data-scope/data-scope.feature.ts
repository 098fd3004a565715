import { callback, flag, name } from '../../options/field';
import { section } from '../../options/schema';
import type { PolicyFeature } from '../row-filter/row-filter';
import { type DescendantsOf, errors } from './data-scope.api';
import { dataScopeFilter } from './data-scope.filter';
import { Departments } from './departments';
import { DEFAULT_COLUMNS } from './scoped-tables';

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

export const dataScope: PolicyFeature = {
  options,
  errors,
  policy: (settings, keep) => settings.dataScope && dataScopeFilter(keep(Departments)),
};
