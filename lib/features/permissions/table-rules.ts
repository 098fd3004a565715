import { type Column, type Table, withAncestors } from '../../catalog/table';
import type { TableTarget } from '../../context/table-target';
import { isListed } from '../../pipeline/call';
import { ShapeNeeded, type Sql } from '../../pipeline/guard';
import { DataGuardError } from '../../support/data-guard.error';
import type { Abort, Action, Refusal } from '../row-filter/access';
import type { Verdict } from '../row-filter/row-condition';
import type { FilterInput } from '../row-filter/row-filter';
import { modelsOf } from '../row-filter/mapped-tables';
import { Conditions, every, type Resolved } from './conditions';
import { Fields } from './fields';
import { and, not, or, type Truth } from '../row-filter/logic';
import type { RelatedRows, Row } from './related-rows';
import { badRule, describeRule, Mistaken, type Rule, type Shape } from './rule-set';
import { byRules, type Loaded, loadedFor } from './rule-sets';

/** A rule as it holds for one table. */
interface Applied extends Resolved {
  readonly rule: Rule;
  readonly label: string;
  /** Missing where it is about the whole row. */
  readonly fields?: ReadonlySet<Column>;
}

interface Branch {
  readonly applied: Applied;
  readonly matches: Sql;
}

/** Each change between allowing and forbidding nests AND and OR once more. Past this, a flat CASE is used, and no index. */
const MAX_TURNS = 5;

export const isOn = (table: Table, targets: readonly TableTarget[], { call, catalog }: FilterInput): boolean =>
  withAncestors(table).some((each) => isListed(each, targets, call, catalog));

export const denied = (table: Table, action: Action, why: string, field?: Column): DataGuardError =>
  new DataGuardError(
    'PERMISSION_DENIED',
    `The caller may not ${action} ${field ? `the column "${field.name}" in ` : ''}that row of "${table.name}": ${why}`,
  );

export const noRule = (table: Table, action: Action, field?: Column) => (): DataGuardError =>
  denied(
    table,
    action,
    `no rule allows it${action === 'update' && !field ? ', before or after the change' : ''}.`,
    field,
  );

function shapeIn({ call, shapedBy }: FilterInput): Shape {
  if (!shapedBy?.includes(byRules)) throw new ShapeNeeded(byRules);
  const { shape } = (loadedFor(call) as Loaded).set;
  const unknown = shape.subjects.findIndex((subject) => subject !== 'all' && !call.mapping.existsAnywhere(subject));
  if (unknown < 0) return shape;
  const rule = shape.rules.find(({ subjects }) => subjects.includes(unknown)) as Rule;
  throw badRule(describeRule({ ...rule, subjects: [unknown] }, shape), {
    code: 'INVALID_OPTION',
    problem: 'has a subject that is no entity or table. Correct it, or leave the rule out of what the guard is given',
  });
}

/** The caller's rules for one table. Making it asks for their shape. */
export class TableRules {
  private readonly applied: readonly Applied[];
  /** Set if any rule has fields. */
  private fields?: Fields;
  private readonly restricted = new Map<Action, Column[]>();
  private readonly refusals = new Map<string, Refusal>();

  constructor(
    private readonly table: Table,
    related: RelatedRows,
  ) {
    const { input } = related;
    const { mapping } = input.call;
    const shape = shapeIn(input);
    const all = modelsOf(table, input);
    const isOwn = shape.subjects.map((subject) => subject === 'all' || isOn(table, [subject], input));
    this.applied = shape.rules.flatMap((rule) =>
      rule.subjects
        .filter((at) => isOwn[at])
        .map((at) => {
          const label = describeRule(rule, shape);
          if (rule.mistake) throw badRule(label, rule.mistake);
          const [conditions, subject] = [new Conditions(related, label), shape.subjects[at]];
          const model = subject === 'all' ? undefined : mapping.modelOf(subject);
          try {
            const own = model ? [conditions.ownRowsOf(model, table)] : [];
            return {
              rule,
              label,
              fields:
                rule.fields &&
                (this.fields ??= new Fields(table, all, input)).of(rule, subject === 'all' || rule.subjects.length > 1),
              ...every([...own, conditions.of(rule.tests, { table, models: model ? [model] : all })]),
            };
          } catch (error) {
            throw error instanceof Mistaken ? badRule(label, error) : error;
          }
        }),
    );
  }

  /** Those of the row that the action's rules read, for the row or for one of its fields. */
  columnsFor(action: Action, field?: Column): Column[] {
    return [...new Set(this.deciding(action, field).flatMap(({ columns }) => columns))];
  }

  /** The columns that the action may be denied on, in a row that it is allowed on. */
  restrictedFor(action: Action): Column[] {
    const known = this.fields ? this.restricted.get(action) : [];
    if (known) return known;
    const ofRow = this.deciding(action);
    const columns = this.table.columns.filter((column) => {
      const own = this.deciding(action, column);
      const isOpen = own.at(-1)?.columns.length === 0 && own.every(({ rule }) => !rule.isInverted);
      return !this.isExempt(column, action) && !isOpen && !areSame(own, ofRow);
    });
    this.restricted.set(action, columns);
    return columns;
  }

  isExempt(column: Column, action: Action): boolean {
    return this.fields?.isExempt(column, action) ?? true;
  }

  areAlike(one: Action, other: Action): boolean {
    return areSame(this.deciding(one), this.deciding(other));
  }

  /** With `abort`, a row that a rule with a reason forbids stops the statement with that. */
  verdictOn(row: Row, action: Action, abort?: Abort, field?: Column): Verdict {
    const branches: Branch[] = [];
    let last: Applied | undefined;
    for (const applied of this.deciding(action, field)) {
      const matches = applied.holds(row);
      if (matches === true) {
        last = applied;
        break;
      }
      if (matches !== false) branches.push({ applied, matches });
    }
    const [otherwise, error] = [last?.rule.isInverted === false, this.refusalOf(last, action, field)];
    const turns = branches.filter(
      ({ applied }, at) => applied.rule.isInverted !== branches[at + 1]?.applied.rule.isInverted,
    );
    const hasReason = (applied: Applied | undefined): applied is Applied => applied?.rule.reason !== undefined;
    const isExplained =
      abort &&
      [...branches.map(({ applied }) => applied), last].some(hasReason) &&
      (branches.length > 0 || typeof row === 'object');
    if (!isExplained && turns.length <= MAX_TURNS) return { holds: nested(branches, otherwise), error };

    const outcomeOf = (applied: Applied | undefined): string =>
      abort && hasReason(applied)
        ? `CASE WHEN ${abort(this.refusalOf(applied, action, field))} THEN 0 END`
        : String(Number(applied?.rule.isInverted === false));
    const cases = branches.flatMap(({ applied, matches }): Sql => [
      ' WHEN ',
      ...matches,
      ` THEN ${outcomeOf(applied)}`,
    ]);
    const outcome: Sql =
      cases.length > 0 ? ['CASE', { parts: cases }, ` ELSE ${outcomeOf(last)} END`] : [outcomeOf(last)];
    return { holds: ['(', ...outcome, ' = 1)'], error };
  }

  /** The last first, up to one that holds for every row. */
  private deciding(action: Action, field?: Column): Applied[] {
    // To allow some fields allows the row, and to forbid some does not forbid it.
    const isAbout = ({ rule, fields }: Applied): boolean => !fields || (field ? fields.has(field) : !rule.isInverted);
    const all = this.applied.filter((each) => each.rule.actions.includes(action) && isAbout(each));
    return all
      .slice(
        Math.max(
          all.findLastIndex(({ columns }) => columns.length === 0),
          0,
        ),
      )
      .reverse();
  }

  private refusalOf(applied: Applied | undefined, action: Action, field?: Column): Refusal {
    const reason = applied?.rule.reason;
    const key = `${action} ${reason} ${field?.name}`;
    const refusal =
      this.refusals.get(key) ??
      (applied && reason !== undefined
        ? forbidden(this.table, action, applied.label, reason, field)
        : noRule(this.table, action, field));
    this.refusals.set(key, refusal);
    return refusal;
  }
}

const areSame = (some: readonly Applied[], others: readonly Applied[]): boolean =>
  some.length === others.length && some.every((each, at) => each === others[at]);

const forbidden =
  (table: Table, action: Action, label: string, reason: number, field?: Column): Refusal =>
  (call) =>
    denied(table, action, `${label} forbids it. ${loadedFor(call)?.set.values[reason] as string}`, field);

/** As AND and OR, which the database can answer from indexes. */
function nested(branches: readonly Branch[], otherwise: boolean): Truth {
  if (branches.length === 0) return otherwise;
  const { isInverted } = branches[0].applied.rule;
  const turn = branches.findIndex(({ applied }) => applied.rule.isInverted !== isInverted);
  const run = branches
    .slice(0, turn < 0 ? undefined : turn)
    .map(({ matches }) => matches)
    .reverse();
  const rest = nested(branches.slice(run.length), otherwise);
  return isInverted ? and([rest, ...run.map(not)]) : or([rest, ...run]);
}
