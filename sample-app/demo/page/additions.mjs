const NAME = String.raw`(?:"[^"]*"|\x60[^\x60]*\x60|[\w$]+)`;
/** A qualified name is one word, so that an alias is never taken for the start of one. */
const WORD = new RegExp(String.raw`/\*.*?\*/|'(?:[^']|'')*'|${NAME}(?:\.${NAME})*|\S`, 'gs');

/** The guard adds whole clauses and rarely drops anything, so the reading with the fewest seams is the true one. */
const COST = { startAdding: 2, startDropping: 3, dropCharacter: 1 };

/** For each word of `after`, whether it is new: the cheapest way through both lists, keeping, adding or dropping words. */
function align(before, after) {
  const known = new Map();
  const cheapest = (b, a, last) => {
    if (b === before.length && a === after.length) return { cost: 0 };
    const key = `${b} ${a} ${last}`;
    if (!known.has(key)) {
      const way = (step, cost, rest) => ({ step, cost: cost + rest.cost, rest });
      const ways = [
        before[b] === after[a] && way('keep', 0, cheapest(b + 1, a + 1, 'keep')),
        a < after.length && way('add', last === 'add' ? 0 : COST.startAdding, cheapest(b, a + 1, 'add')),
        b < before.length &&
          way(
            'drop',
            COST.dropCharacter * before[b].length + (last === 'drop' ? 0 : COST.startDropping),
            cheapest(b + 1, a, 'drop'),
          ),
      ];
      // Placeholders look alike. A check comes before the value that it wraps, so a tie goes to the later one.
      if (last === 'add' && after[a] === '?') ways.reverse();
      known.set(key, ways.filter(Boolean).sort((x, y) => x.cost - y.cost)[0]);
    }
    return known.get(key);
  };
  const isNew = [];
  for (let way = cheapest(0, 0, 'add'); way.step; way = way.rest)
    if (way.step !== 'drop') isNew.push(way.step === 'add');
  return isNew;
}

/** Splits the sent SQL into runs, each marked with whether the guard added it. */
export function additions(written, sent) {
  const words = [...sent.matchAll(WORD)];
  const isNew = align(written.match(WORD) ?? [], sent.match(WORD) ?? []);
  const runs = [];
  let from = 0;
  const endRun = (to, added) => {
    if (to > from) runs.push({ text: sent.slice(from, to), added });
    from = to;
  };
  words.forEach(({ 0: word, index }, at) => {
    if (isNew[at] && !isNew[at - 1]) endRun(index, false);
    if (isNew[at] && !isNew[at + 1]) endRun(index + word.length, true);
  });
  endRun(sent.length, false);
  return runs;
}
