import { createHash } from 'node:crypto';
import { DataGuardError } from '../../support/data-guard.error';

/** A sort key's value, in a form that loses nothing. */
export type Position = string | number | Uint8Array | null;

const FORMAT = 'v1';

/** Finds damage, and a cursor from another sort. It is no signature: a forged cursor only moves within the caller's rows. */
function checksum(payload: string, order: string): string {
  return createHash('sha256').update(`${order}\n${payload}`).digest('base64url').slice(0, 11);
}

/** `order` names the sort in the application's terms, so that a cursor outlives changes to the SQL. */
export function encodeCursor(positions: readonly Position[], order: string): string {
  const plain = positions.map((value) =>
    ArrayBuffer.isView(value) ? { hex: Buffer.from(value).toString('hex') } : value,
  );
  const payload = Buffer.from(JSON.stringify(plain)).toString('base64url');
  return `${FORMAT}.${payload}.${checksum(payload, order)}`;
}

function positionsIn(payload: string): (Position | undefined)[] {
  try {
    return (JSON.parse(Buffer.from(payload, 'base64url').toString()) as unknown[]).map((value) => {
      if (value === null || typeof value === 'string' || typeof value === 'number') return value;
      const { hex } = value as { hex?: unknown };
      return typeof hex === 'string' ? Buffer.from(hex, 'hex') : undefined;
    });
  } catch {
    return [];
  }
}

export function decodeCursor(cursor: string, order: string, length: number, parameter: string): Position[] {
  const [format, payload = '', sum, extra] = cursor.split('.');
  const positions =
    format === FORMAT && sum === checksum(payload, order) && extra === undefined ? positionsIn(payload) : [];
  if (positions.length === length && !positions.includes(undefined)) return positions as Position[];
  throw new DataGuardError(
    'INVALID_CURSOR',
    `Parameter "${parameter}" is damaged, or belongs to another sort order. Start again without it.`,
  );
}
