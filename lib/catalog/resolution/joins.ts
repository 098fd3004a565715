import type { Dialect } from '../../sql/dialect';
import { fold } from '../../sql/names';
import type { Join } from '../../sql/structure';
import { originsOf, type Output } from './output';

/** The columns of a join with USING or NATURAL, in the order in which this server's `*` gives them. */
export function joinedByName(
  { side, using }: Join,
  lefts: readonly Output[],
  rights: readonly Output[],
  { columnCase, commonColumns }: Dialect,
): Output[] {
  const keyOf = ({ name }: Pick<Output, 'name'>): string | undefined => name && fold(name, columnCase);
  const byKey = (outputs: readonly Output[]): Map<string | undefined, Output> =>
    new Map(outputs.toReversed().flatMap((output) => (output.name ? [[keyOf(output), output]] : [])));
  const [ofLeft, ofRight] = [byKey(lefts), byKey(rights)];
  const merged = new Map<Output, Output>();
  const keys = using?.map((name) => keyOf({ name })) ?? lefts.map(keyOf);
  for (const key of keys) {
    const [left, right] = [ofLeft.get(key), ofRight.get(key)];
    if (!left || !right) continue;
    const both = { name: left.name, origins: originsOf([left, right]), merges: { side, left, right } };
    merged.set(left, both).set(right, both);
  }
  const others = (outputs: readonly Output[]): Output[] => outputs.filter((output) => !merged.has(output));
  if (commonColumns === 'inPlace') return [...lefts.map((output) => merged.get(output) ?? output), ...others(rights)];
  if (commonColumns === 'asListed') return [...new Set(merged.values()), ...others(lefts), ...others(rights)];
  const [first, second] = side === 'right' ? [rights, lefts] : [lefts, rights];
  return [...first.flatMap((output) => merged.get(output) ?? []), ...others(first), ...others(second)];
}
