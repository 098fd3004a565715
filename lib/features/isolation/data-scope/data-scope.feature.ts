import { callback, name } from '../../../options/field';
import { section } from '../../../options/schema';
import type { PolicyFeature } from '../rows/policy';
import { type DescendantsOf, errors } from './data-scope.api';
import { dataScopePolicy } from './data-scope.policy';
import { Departments } from './departments';

const options = {
  dataScope: section('on', {
    deptColumn: name('dept_id'),
    ownerColumn: name('create_id'),
    descendantsOf: callback<DescendantsOf>(),
  }),
};

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const dataScope: PolicyFeature = {
  options,
  errors,
  policy: (settings, keep) => settings.dataScope && dataScopePolicy(keep(Departments)),
};
