import { createHash } from 'node:crypto';
import type { Mark, Position } from './cursor';

/** Of the JSON of one row's marks. Two such make a cursor that is within its limit, sealed or not. */
const MAX_BYTES = 1400;

const sizeOf = (mark: Mark): number =>
  ArrayBuffer.isView(mark) ? 2 * mark.byteLength + 10 : Buffer.byteLength(JSON.stringify(mark));

export const isDigest = (mark: Mark): mark is Exclude<Mark, Position> =>
  typeof mark === 'object' && mark !== null && 'sha' in mark;

const digestOf = (position: Position): string =>
  createHash('sha256')
    .update(ArrayBuffer.isView(position) ? position : String(position))
    .digest('base64url')
    .slice(0, 22);

/** A row's place in the sort, with digests for its longest values. The others find the row, which has those whole. */
export function shortened(positions: readonly Position[]): Mark[] {
  const marks: Mark[] = [...positions];
  const sizes = positions.map(sizeOf);
  let total = sizes.reduce((sum, size) => sum + size + 1, 0);
  for (const at of [...sizes.keys()].sort((one, other) => sizes[other] - sizes[one])) {
    if (total <= MAX_BYTES) break;
    marks[at] = { sha: digestOf(positions[at]) };
    total += sizeOf(marks[at]) - sizes[at];
  }
  return marks;
}

/** For a row that has the marks' other values. */
export const matchesDigests = (marks: readonly Mark[], positions: readonly Position[]): boolean =>
  marks.every((mark, at) => !isDigest(mark) || mark.sha === digestOf(positions[at]));
