import type { Table } from '../../catalog/table';
import { withTableNames } from '../../context/table-target';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import { NOT_CACHED } from '../../pipeline/feature';
import type { Abort, Access } from '../row-filter/access';
import { unjoinedIfLocking } from '../row-filter/rechecks';
import { RowCondition, type RowValues, type Verdict } from '../row-filter/row-condition';
import { type Filter, type FilterInput, NO_RULES, type RowFilter, type TableRule } from '../row-filter/row-filter';
import { isTreeUpkeep } from '../row-filter/tree-upkeep';
import { and, or, sqlOf, type Truth } from '../row-filter/logic';
import { creationChecksBy, lockBy, veilsBy } from './field-rules';
import { permissionMistakeOf, permissionWarningsOf } from './permission-mistakes';
import { RelatedRows } from './related-rows';
import { loadedFor, resultKeyOf } from './rule-sets';
import { denied, isOn, noRule, TableRules } from './table-rules';

const hasRules = (table: Table, input: FilterInput): boolean =>
  isOn(table, input.call.settings.permissions?.tables ?? [], input);

const skipsAll = ({ rules: { skipPermissions } }: Call): boolean =>
  skipPermissions !== undefined && !skipPermissions.tables;

function isLifted(table: Table, { call, catalog }: FilterInput): boolean {
  return skipsAll(call) || isExempt(table, call.rules.skipPermissions?.tables ?? [], call, catalog);
}

/** A row that may not be read is as if it were not there, and so is not changed either. */
function allowing(rules: TableRules, qualifier: string, { actions, keepsMark, abort, isFresh }: Access): Truth {
  const row = { qualifier, isFresh };
  const [first] = actions;
  const allowed = or(
    actions.map((action) => rules.verdictOn(row, action, actions.length > 1 ? undefined : abort).holds),
  );
  return and([
    first === 'create' || (actions.length === 1 && rules.areAlike('read', first)) || rules.verdictOn(row, 'read').holds,
    allowed,
    !keepsMark || or([keepsMark(qualifier), rules.verdictOn(row, 'delete').holds]),
  ]);
}

/** The rules themselves are asked for only once a statement needs their SQL. */
function ruleFor(table: Table, input: FilterInput): TableRule {
  const related = new RelatedRows(input);
  let known: TableRules | undefined;
  const rules = (): TableRules => (known ??= new TableRules(table, related));
  const plain: Filter = (qualifier, access) =>
    sqlOf(access.actions.length === 0 || allowing(rules(), qualifier, access));
  return {
    policy: 'permissions',
    filter: unjoinedIfLocking(plain, input, () => related.beneath.length > 0),
    beneath: related.beneath,
    namesTable: () => true,
    refusal: (action) => noRule(table, action),
    veils: () => veilsBy(rules(), table, input),
    lockOn: (column, action) => lockBy(rules(), column, action),
    checkOf(writing) {
      const action = writing.access?.actions[0] ?? 'create';
      if (action === 'delete') return undefined;
      const columns = rules().columnsFor(action);
      const judge = (row: RowValues, abort: Abort): Verdict => rules().verdictOn(row, action, abort);
      const isOpen =
        columns.length === 0 && (writing.isChange || rules().verdictOn(() => undefined, action).holds === true);
      const ofFields = writing.isChange ? [] : creationChecksBy(rules(), writing);
      return isOpen ? ofFields : [new RowCondition(writing, { columns, judge }), ...ofFields];
    },
  };
}

export const permissionsFilter: RowFilter = {
  name: 'permissions',
  rules: ['skipPermissions'],
  isCustom: true,
  tellsActions: true,

  planKey: ({ rules }) => (rules.decidesRights ? '' : `P${serialOf(rules.skipPermissions)}`),

  resultKey(call) {
    const { settings, rules } = call;
    const own = rules.decidesRights ? 'deciding' : resultKeyOf(call);
    return own === NOT_CACHED
      ? own
      : [withTableNames({ tables: settings.permissions?.tables }), withTableNames(rules.skipPermissions), own];
  },

  isolating: (call) => (skipsAll(call) ? [] : ['permissions']),

  mayHaveVeiled: (call) => !skipsAll(call) && (loadedFor(call)?.set.shape.rules.some(({ fields }) => fields) ?? false),

  following: {
    isInForce: () => true,
    passesOver: isLifted,
    decidesAlone: hasRules,
    refusal: (table, action) => () => denied(table, action, 'it belongs to a row that the caller may not update.'),
  },

  mistakeIn: permissionMistakeOf,
  warningsFor: (tables, protection) => permissionWarningsOf(tables, protection, hasRules),

  rulesFor(table, input) {
    if (!hasRules(table, input) || isTreeUpkeep(table, input.call)) return NO_RULES;
    return [
      isLifted(table, input) ? { policy: 'permissions', lifted: true, namesTable: () => true } : ruleFor(table, input),
    ];
  },
};
