import { columnsOfTables, type Field, flag } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { filtersOn } from '../row-filter/in-force';
import { errors } from './foreign-keys.api';
import { foreignKeysFilter } from './foreign-keys.filter';
import { foreignKeyHooks } from './typeorm/hooks';

const part = (): Field<boolean> => ({ ...flag(false), whenEnabled: true });

const options = { foreignKeys: section('off', { inherit: part(), check: part(), parents: columnsOfTables() }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const foreignKeys: Feature = {
  options,
  errors,
  rowFilter: foreignKeysFilter,
  typeorm: foreignKeyHooks,
  conflicts(call) {
    const { inherit, parents = {} } = call.settings.foreignKeys ?? {};
    return [
      !inherit &&
        Object.keys(parents).length > 0 &&
        'foreignKeys.parents isolates no table while foreignKeys.inherit is off. Set inherit: true.',
      inherit &&
        !filtersOn(call).some(
          (filter) => filter.column ?? filter.following?.isInForce(call) ?? filter.followedIn?.(call).length,
        ) &&
        'foreignKeys.inherit has nothing to pass on while tenant, env, permissions and dataScope.inherit are off, and no ' +
          'custom policy has inherit. Switch one of those on, or set foreignKeys: { check: true }.',
    ];
  },
};
