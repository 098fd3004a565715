import type { Column, Table } from '../../catalog/table';
import { type Call, serialOf } from '../../pipeline/call';
import { perScript } from '../../sql/lookups';
import { assignedTablesOf } from '../../sql/sources';
import { DataGuardError } from '../../support/data-guard.error';
import { type FilterInput, inDoubt, NO_RULES, type RowFilter } from '../row-filter/row-filter';
import type { Veil } from '../row-filter/veils/veil';
import { isAmong, masksOf, mayHideMasked, textMaskOf } from './masked-columns';
import { declaredMasks } from './masked.decorator';
import { maskingMistakeOf, maskingWarningsOf, typeMistakeOf } from './masking-mistakes';
import { revealedIn, revealedTo } from './revealing';
import { masksBehind, masksReachedFrom, uncoveredIn } from './views';

const liftsAll = ({ rules: { unmasked } }: Call): boolean => unmasked !== undefined && !unmasked.columns;

const writtenIn = perScript(
  (script) =>
    new Set([
      ...assignedTablesOf(script),
      ...script.blocks.flatMap((block) => (block.type === 'delete' ? block.targets : [])),
    ]),
);

function isShown(table: Table, column: Column, input: FilterInput): boolean {
  const { call } = input;
  if (liftsAll(call) || isAmong(table, column, call.rules.unmasked?.columns ?? [], input)) return true;
  const { columns } = revealedIn(input);
  return columns === true || isAmong(table, column, columns, input);
}

function refuseEvasion(view: Table, input: FilterInput): void {
  const hidden = masksBehind(view, input).filter(({ table, column }) => !isShown(table, column, input));
  const open = uncoveredIn(view, hidden, input);
  if (!open) return;
  throw new DataGuardError(
    'UNSAFE_VIEW',
    `"${view.name}" reads the masked column "${open.column.name}" of "${open.table.name}". Give each of its own columns ` +
      'that shows it a mask, or read it in a method with @Unmasked().',
  );
}

export const maskingFilter: RowFilter = {
  name: 'masking',
  rules: ['unmasked'],
  onlyVeils: true,
  policiesIn: () => [],

  planKey: ({ rules }) => (rules.decidesRights ? '' : `M${serialOf(rules.unmasked)}`),

  resultKey: (call) =>
    call.rules.decidesRights
      ? 'deciding'
      : [call.settings.masking?.columns, declaredMasks.toSorted(), call.rules.unmasked, revealedTo(call)?.key],

  isolating: (call) => (liftsAll(call) ? [] : ['masking']),
  mayHaveVeiled: (call) => !liftsAll(call) && revealedTo(call)?.columns !== true,

  mistakeIn: maskingMistakeOf,
  warningsFor: maskingWarningsOf,

  report(table, input) {
    const [label, isOn] = [input.catalog.labelOf(table), input.call.settings.masking !== undefined];
    return {
      masked: isOn ? [...masksOf(table, input).keys()].map(({ name }) => `${label}.${name}`) : [],
      refusedViews: isOn && uncoveredIn(table, masksBehind(table, input), input) ? [label] : [],
    };
  },

  rulesFor(table, input, ref) {
    if (mayHideMasked(table, input) && !liftsAll(input.call))
      return [{ ...inDoubt('masking', table), namesTable: () => true }];
    const masks = masksOf(table, input);
    const conceals =
      ref && input.script && writtenIn(input.script).has(ref) && !liftsAll(input.call)
        ? masksReachedFrom(table, input)
        : [];
    if (masks.size + conceals.length === 0 && masksBehind(table, input).length === 0) return NO_RULES;
    const veils = (): Veil[] => {
      refuseEvasion(table, input);
      return [...masks].map(([column, mask]) => {
        const mistake = typeMistakeOf(table, column, mask, input);
        if (mistake) throw new DataGuardError('INVALID_OPTION', mistake);
        return { policy: 'masking', column, mask: textMaskOf(mask), shows: isShown(table, column, input) };
      });
    };
    return [{ policy: 'masking', veils, conceals, namesTable: () => true }];
  },
};
