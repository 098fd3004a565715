import { createCipheriv, createDecipheriv, createHash, hkdfSync, randomBytes } from 'node:crypto';
import { DataGuardError } from '../../support/data-guard.error';

/** A sort key's value, in a form that loses nothing. */
export type Position = string | number | Uint8Array | null;

/** A position, or a digest that stands for a long one. */
export type Mark = Position | { readonly sha: string };

/** Half of the line that common servers and proxies take for a request. */
export const MAX_CURSOR_LENGTH = 4096;

export interface CursorOptions {
  /** Names the sort in the application's terms, so that a cursor outlives changes to the SQL. */
  readonly order: string;
  readonly secret: string | undefined;
}

const [PLAIN, SEALED] = ['v1', 'v2'];
const [SALT_BYTES, TAG_BYTES, PADDING] = [16, 16, 32];

/** Finds damage, and a cursor from another sort. It is no signature: a forged cursor only moves within the caller's rows. */
function checksum(payload: string, order: string): string {
  return createHash('sha256').update(`${order}\n${payload}`).digest('base64url').slice(0, 11);
}

/** Each cursor has a key of its own, so that no number of them can repeat a nonce. */
function keyAndNonce(secret: string, salt: Buffer): [Buffer, Buffer] {
  const derived = Buffer.from(hkdfSync('sha256', secret, salt, 'nestjs-data-guard cursor v2', 44));
  return [derived.subarray(0, 32), derived.subarray(32)];
}

function seal(json: string, order: string, secret: string): string {
  const salt = randomBytes(SALT_BYTES);
  const cipher = createCipheriv('aes-256-gcm', ...keyAndNonce(secret, salt)).setAAD(Buffer.from(order));
  // Spaces hide the values' exact length.
  const padded = json + ' '.repeat(PADDING - (Buffer.byteLength(json) % PADDING));
  return Buffer.concat([salt, cipher.update(padded), cipher.final(), cipher.getAuthTag()]).toString('base64url');
}

function unseal(payload: string, order: string, secret: string): string {
  const bytes = Buffer.from(payload, 'base64url');
  const derived = keyAndNonce(secret, bytes.subarray(0, SALT_BYTES));
  const decipher = createDecipheriv('aes-256-gcm', ...derived, { authTagLength: TAG_BYTES });
  decipher.setAAD(Buffer.from(order)).setAuthTag(bytes.subarray(-TAG_BYTES));
  return Buffer.concat([decipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES)), decipher.final()]).toString();
}

export function encodeCursor(marks: readonly Mark[], { order, secret }: CursorOptions): string {
  const json = JSON.stringify(
    marks.map((value) => (ArrayBuffer.isView(value) ? { hex: Buffer.from(value).toString('hex') } : value)),
  );
  if (secret !== undefined) return `${SEALED}.${seal(json, order, secret)}`;
  const payload = Buffer.from(json).toString('base64url');
  return `${PLAIN}.${payload}.${checksum(payload, order)}`;
}

function jsonIn(cursor: string, { order, secret }: CursorOptions): string {
  const [format, payload = '', ...rest] = cursor.split('.');
  if (format === SEALED && secret !== undefined && rest.length === 0) return unseal(payload, order, secret);
  const isWhole = format === PLAIN && rest.join('.') === checksum(payload, order);
  return isWhole ? Buffer.from(payload, 'base64url').toString() : '[]';
}

function marksIn(cursor: string, options: CursorOptions): (Mark | undefined)[] {
  try {
    return (JSON.parse(jsonIn(cursor, options)) as unknown[]).map((value) => {
      if (value === null || typeof value === 'string' || typeof value === 'number') return value;
      const { hex, sha } = value as { hex?: unknown; sha?: unknown };
      if (typeof sha === 'string') return { sha };
      return typeof hex === 'string' ? Buffer.from(hex, 'hex') : undefined;
    });
  } catch {
    return [];
  }
}

export const invalidCursor = (parameter: string, problem: string): DataGuardError =>
  new DataGuardError('INVALID_CURSOR', `Parameter "${parameter}" ${problem}. Start again without it.`);

/** Gives the marks of a page's last row and, if the cursor has them, those of the next. */
export function decodeCursor(
  cursor: string,
  options: CursorOptions,
  length: number,
  parameter: string,
): [Mark[], Mark[]?] {
  const marks = marksIn(cursor, options);
  const isWhole = !marks.includes(undefined) && (marks.length === length || marks.length === 2 * length);
  if (!isWhole) throw invalidCursor(parameter, 'is damaged, or belongs to another sort order');
  return [marks.slice(0, length) as Mark[], marks.length > length ? (marks.slice(length) as Mark[]) : undefined];
}
