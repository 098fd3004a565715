const wordsOf = (sql) => sql.match(/\s*(?:\/\*.*?\*\/|"[^"]*"|`[^`]*`|[\w$]+|\S)/g) ?? [];

/** Splits the sent SQL into runs, each marked with whether the guard added it: the longest common subsequence. */
export function additions(written, sent) {
  const [before, after] = [wordsOf(written).map((word) => word.trim()), wordsOf(sent)];
  const common = Array.from({ length: before.length + 1 }, () => new Array(after.length + 1).fill(0));
  for (let b = 1; b <= before.length; b++) {
    for (let a = 1; a <= after.length; a++) {
      const matched = before[b - 1] === after[a - 1].trim() ? common[b - 1][a - 1] + 1 : 0;
      common[b][a] = Math.max(matched, common[b - 1][a], common[b][a - 1]);
    }
  }
  // From the end, since a filter goes ahead of the caller's condition and may begin with the same words.
  const runs = [];
  for (let b = before.length, a = after.length; a > 0;) {
    const isKept = b > 0 && before[b - 1] === after[a - 1].trim();
    if (!isKept && b > 0 && common[b - 1][a] > common[b][a - 1]) {
      b--;
      continue;
    }
    if (isKept) b--;
    if (runs[0]?.added !== !isKept) runs.unshift({ text: '', added: !isKept });
    runs[0].text = after[--a] + runs[0].text;
  }
  return runs;
}
