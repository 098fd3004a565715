import type { TableName } from '../../../catalog/table';
import { hasMethods, listOf } from '../../../options/field';
import type { Call } from '../../../pipeline/call';
import type { Binding, Sql } from '../../../pipeline/guard';
import type { Dialect } from '../../../sql/dialect';
import { lex } from '../../../sql/lexer';
import { DataGuardError } from '../../../support/data-guard.error';
import { contextOf } from '../../guard-context';
import { inDoubt, type PolicyFeature, type RowPolicy, type TableRule } from '../rows/policy';
import type { CustomPolicy } from './custom.api';

const options = {
  policies: listOf<CustomPolicy>(
    'objects with name, appliesTo(), where() and values()',
    (item) => hasMethods(item, 'appliesTo', 'where', 'values') && typeof (item as CustomPolicy).name === 'string',
  ),
};

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function activePolicies(call: Call): CustomPolicy[] {
  return call.settings.policies.filter((policy) => policy.when?.(contextOf(call)) ?? true);
}

function filterOf(policy: CustomPolicy, qualifier: string, dialect: Dialect): Sql {
  const { sql, tokens } = lex(policy.where(qualifier), dialect);
  const marks = tokens.filter(({ start, end }) => sql.slice(start, end) === '?');
  const known = new WeakMap<Binding, readonly unknown[]>();
  const valuesOf = (binding: Binding): readonly unknown[] => {
    const values = known.get(binding) ?? policy.values(contextOf(binding.call));
    known.set(binding, values);
    if (values.length === marks.length && !values.includes(undefined)) return values;
    throw new DataGuardError(
      'PRINCIPAL_INVALID',
      `Policy "${policy.name}" needs ${marks.length} values, none undefined, and its values() did not give them for this call.`,
    );
  };
  const parts: Sql = ['('];
  let at = 0;
  marks.forEach((mark, position) => {
    parts.push(sql.slice(at, mark.start), { bind: (binding) => valuesOf(binding)[position] });
    at = mark.end;
  });
  // Up to the last token, since a trailing line comment would swallow the bracket.
  return [...parts, sql.slice(at, tokens.at(-2)?.end), ')'];
}

const customPolicy: RowPolicy = {
  shape(call) {
    const { policies } = call.settings;
    const active = activePolicies(call);
    return active.length > 0 ? `C${active.map((policy) => policies.indexOf(policy)).join()}` : '';
  },

  isolating: (call) => activePolicies(call).map(({ name }) => name),

  rulesFor(table, { call, catalog }) {
    return activePolicies(call).flatMap((policy): TableRule[] => {
      let wentByColumns = false;
      const describe = ({ name }: TableName): Parameters<CustomPolicy['appliesTo']>[0] => ({
        name,
        get columns() {
          wentByColumns = true;
          return table.columns.map((column) => column.name);
        },
      });
      // A partition goes with its table.
      if ([table, ...table.ancestors].some((each) => policy.appliesTo(describe(each))))
        return [{ policy: policy.name, filter: (qualifier) => filterOf(policy, qualifier, catalog.dialect) }];
      return wentByColumns && table.hiddenColumns.length > 0 ? [inDoubt(policy.name, table)] : [];
    });
  },
};

export const customPolicies: PolicyFeature = {
  options,
  policy: ({ policies }) => (policies.length > 0 ? customPolicy : undefined),
};
