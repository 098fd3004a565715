import { readFileSync } from 'node:fs';

/** A folder of postgres.jsonl, mariadb.jsonl and sqlite.jsonl, with one JSON string of SQL a line. */
export const corpusFolder = process.env.TEST_CORPUS_DIR;

export function corpus(dialect): string[] {
  const lines = readFileSync(`${corpusFolder}/${dialect}.jsonl`, 'utf8').split('\n');
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}
