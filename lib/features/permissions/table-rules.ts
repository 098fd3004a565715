import { type Column, type Table, withAncestors } from '../../catalog/table';
import type { TableTarget } from '../../context/table-target';
import { isListed } from '../../pipeline/call';
import { ShapeNeeded, type Sql } from '../../pipeline/guard';
import { DataGuardError } from '../../support/data-guard.error';
import type { Abort, Action, Refusal } from '../row-filter/access';
import type { Verdict } from '../row-filter/row-condition';
import type { FilterInput } from '../row-filter/row-filter';
import { Conditions, every, type Resolved } from './conditions';
import { and, not, or, type Truth } from './logic';
import type { RelatedRows, Row } from './related-rows';
import { badRule, describeRule, Mistaken, type Rule, type Shape } from './rule-set';
import { byRules, type Loaded, loadedFor } from './rule-sets';

/** A rule as it holds for one table. */
interface Applied extends Resolved {
  readonly rule: Rule;
  readonly label: string;
}

interface Branch {
  readonly applied: Applied;
  readonly matches: Sql;
}

/** Each change between allowing and forbidding nests AND and OR once more. Past this, a flat CASE is used, and no index. */
const MAX_TURNS = 5;

export const isOn = (table: Table, targets: readonly TableTarget[], { call, catalog }: FilterInput): boolean =>
  withAncestors(table).some((each) => isListed(each, targets, call, catalog));

export const denied = (table: Table, action: Action, why: string): DataGuardError =>
  new DataGuardError('PERMISSION_DENIED', `The caller may not ${action} that row of "${table.name}": ${why}`);

export const noRule = (table: Table, action: Action) => (): DataGuardError =>
  denied(table, action, `no rule allows it${action === 'update' ? ', before or after the change' : ''}.`);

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
  private readonly refusals = new Map<string, Refusal>();

  constructor(
    private readonly table: Table,
    related: RelatedRows,
  ) {
    const { input } = related;
    const { mapping, logicalNames } = input.call;
    const shape = shapeIn(input);
    const all = withAncestors(table).flatMap((each) =>
      mapping.modelsOf({ ...each, name: logicalNames?.get(each.name) ?? each.name }),
    );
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
              ...every([...own, conditions.of(rule.tests, { table, models: model ? [model] : all })]),
            };
          } catch (error) {
            throw error instanceof Mistaken ? badRule(label, error) : error;
          }
        }),
    );
  }

  /** Those of the row that the action's rules read. */
  columnsFor(action: Action): Column[] {
    return [...new Set(this.deciding(action).flatMap(({ columns }) => columns))];
  }

  areAlike(one: Action, other: Action): boolean {
    const [first, second] = [this.deciding(one), this.deciding(other)];
    return first.length === second.length && first.every((each, at) => each === second[at]);
  }

  /** With `abort`, a row that a rule with a reason forbids stops the statement with that. */
  verdictOn(row: Row, action: Action, abort?: Abort): Verdict {
    const branches: Branch[] = [];
    let last: Applied | undefined;
    for (const applied of this.deciding(action)) {
      const matches = applied.holds(row);
      if (matches === true) {
        last = applied;
        break;
      }
      if (matches !== false) branches.push({ applied, matches });
    }
    const [otherwise, error] = [last?.rule.isInverted === false, this.refusalOf(last, action)];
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
        ? `CASE WHEN ${abort(this.refusalOf(applied, action))} THEN 0 END`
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
  private deciding(action: Action): Applied[] {
    const all = this.applied.filter(({ rule }) => rule.actions.includes(action));
    return all
      .slice(
        Math.max(
          all.findLastIndex(({ columns }) => columns.length === 0),
          0,
        ),
      )
      .reverse();
  }

  private refusalOf(applied: Applied | undefined, action: Action): Refusal {
    const reason = applied?.rule.reason;
    const key = `${action} ${reason}`;
    const refusal =
      this.refusals.get(key) ??
      (applied && reason !== undefined
        ? forbidden(this.table, action, applied.label, reason)
        : noRule(this.table, action));
    this.refusals.set(key, refusal);
    return refusal;
  }
}

const forbidden =
  (table: Table, action: Action, label: string, reason: number): Refusal =>
  (call) =>
    denied(table, action, `${label} forbids it. ${loadedFor(call)?.set.values[reason] as string}`);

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
