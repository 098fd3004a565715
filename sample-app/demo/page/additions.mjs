const wordsOf = (sql) => sql.match(/\s*(?:\/\*.*?\*\/|"[^"]*"|`[^`]*`|[\w$]+|\S)/g) ?? [];

function longestSharedRun(before, after) {
  let best = { length: 0 };
  for (let b = 0; b < before.length; b++) {
    for (let a = 0; a < after.length; a++) {
      let length = 0;
      while (b + length < before.length && before[b + length].trim() === after[a + length]?.trim()) length++;
      if (length > best.length) best = { b, a, length };
    }
  }
  return best;
}

function compare(before, after) {
  const { b, a, length } = longestSharedRun(before, after);
  if (length === 0) return after.length > 0 ? [{ text: after.join(''), added: true }] : [];
  return [
    ...compare(before.slice(0, b), after.slice(0, a)),
    { text: after.slice(a, a + length).join(''), added: false },
    ...compare(before.slice(b + length), after.slice(a + length)),
  ];
}

/** Splits the sent SQL into runs, each marked with whether the guard added it. */
export const additions = (written, sent) => compare(wordsOf(written), wordsOf(sent));
