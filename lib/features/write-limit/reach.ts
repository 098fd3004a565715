import { type Column, type Table, uniqueKeysOf } from '../../catalog/table';
import { isExempt } from '../../pipeline/call';
import type { PlanInput, Value } from '../../pipeline/guard';
import { type Condition, conditionOf, type Predicate } from '../../sql/condition';
import { operandOf, ownColumnOf, parameterValue } from '../../sql/operands';
import { isOnly } from '../../sql/sources';
import type { Delete, TableRef, Update } from '../../sql/structure';
import { bracketedList } from '../../sql/token';
import { isolationNamesOf } from '../row-filter/isolation-columns';

type Count = Value<number>;
/** For each column that a condition holds to listed values, how many those are. */
type Pins = ReadonlyMap<string, Count>;

const UNBOUNDED: Count = () => Infinity;
/** The rows are listed, but by a key that may have several. */
const UNPROVEN = Number.MAX_SAFE_INTEGER;

/** MySQL compares text with a number as numbers, so that one number can equal many rows of a unique column. */
function sizeOf(column: Column, value: unknown, coerces: boolean): number {
  if (Array.isArray(value)) return value.reduce((sum: number, each) => sum + sizeOf(column, each, coerces), 0);
  const isSure =
    !coerces || column.family === 'integer' || typeof value === 'string' || value === null || Buffer.isBuffer(value);
  return isSure ? 1 : Infinity;
}

function pinOf(
  { script, catalog }: PlanInput,
  ref: TableRef,
  table: Table,
  { comparison }: Predicate,
): [string, Count][] {
  const { tokens, dialect } = script;
  if (!comparison || !['=', 'IN'].includes(comparison.operator)) return [];
  const { right } = comparison;
  const name = ownColumnOf(script, comparison.left, ref, 'insensitive');
  const column = name && catalog.column(table, name);
  const takesArray = tokens[right.from].key === 'ANY';
  const list = bracketedList(tokens, takesArray ? { from: right.from + 1, to: right.to } : right);
  const operands = (list ?? [right]).map((span) => operandOf(script, span));
  // The text of an array has any number of items.
  const isPlain = operands.every(({ type }) => type === 'parameter' || (type === 'literal' && !takesArray));
  if (!column || !isPlain) return [];
  const coerces = dialect.placeholders === 'client';
  const count: Count = ({ parameters }) =>
    operands.reduce((sum, operand) => {
      const value =
        operand.type === 'parameter' ? parameterValue(parameters, operand) : 'value' in operand && operand.value;
      return sum + (takesArray && !Array.isArray(value) ? Infinity : sizeOf(column, value, coerces));
    }, 0);
  return [[column.name, count]];
}

/** The most rows that a write can reach, going by the unique keys that its own condition lists. */
export function reachOf(input: PlanInput, { from, where }: Update | Delete): Count {
  const { script, catalog, call } = input;
  const table = from.type === 'table' && where ? catalog.find(from.path) : undefined;
  if (from.type !== 'table' || !where || !table) return UNBOUNDED;
  const proven = uniqueKeysOf(table, isOnly(script, from));
  const keys = table.indexes.filter(({ unique }) => unique).map(({ columns }) => columns);

  const mostOf = (condition: Condition, around: Pins): Count => {
    const parts = condition.type === 'and' ? condition.operands : [condition];
    const pins = new Map([
      ...around,
      ...parts.flatMap((part) => (part.type === 'predicate' ? pinOf(input, from, table, part) : [])),
    ]);
    const byKeys = keys
      .filter((key) => key.every((name) => pins.has(name)))
      .map(
        (key): Count =>
          (binding) =>
            key.reduce(
              (product, name) => product * (pins.get(name) as Count)(binding),
              proven.includes(key) ? 1 : UNPROVEN,
            ),
      );
    const byParts = parts.flatMap((part): Count[] => {
      if (part.type === 'and') return [mostOf(part, pins)];
      const branches = part.type === 'or' ? part.operands.map((operand) => mostOf(operand, pins)) : [];
      return branches.length > 0 ? [(binding) => branches.reduce((sum, most) => sum + most(binding), 0)] : [];
    });
    const bounds = [...byKeys, ...byParts];
    return (binding) => bounds.reduce((least, most) => Math.min(least, most(binding) || 0), Infinity);
  };
  const isShared = isExempt(table, call.settings.sharedTables, call, catalog);
  const pinned = isShared ? [] : isolationNamesOf(table, input, 'write');
  return mostOf(conditionOf(script, where), new Map(pinned.map((name) => [name, () => 1])));
}
