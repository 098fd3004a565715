import type { Call } from '../../pipeline/call';
import type { Facts } from '../../pipeline/facts';
import { declaredOr, declaredCallers, isAllowed, isAmongCallers } from '../../pipeline/place';
import type { RowCounter } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import { largestColumns, type Measure, MEASURES } from './measures';
import { SizeWarnings } from './size-warnings';

export interface Thresholds {
  readonly warnRows: number;
  readonly warnBytes: number;
  readonly maxRows: number;
  readonly maxBytes: number;
  /** Whether a result past the maximum is refused, or only reported. */
  readonly refuses: boolean;
}

const UNLIMITED: Thresholds = {
  warnRows: Infinity,
  warnBytes: Infinity,
  maxRows: Infinity,
  maxBytes: Infinity,
  refuses: false,
};

/** Without `asksAllowList`, they are those of a caller that is not on it. */
export function thresholdsOf(call: Call, asksAllowList = true): Thresholds {
  const { resultSize: limits } = call.settings;
  const { resultLimit, unguarded } = call.rules;
  // What save() reads back is no more than the caller already holds.
  if (!limits || unguarded || call.purpose.origin === 'persistence') return UNLIMITED;
  const maxRows = resultLimit?.rows ?? limits.maxRows;
  const maxBytes = resultLimit?.bytes ?? limits.maxBytes;
  const warnRows = limits.warnRows * Math.max(1, maxRows / limits.maxRows);
  const warnBytes = limits.warnBytes * Math.max(1, maxBytes / limits.maxBytes);
  if (limits.deny.length > 0 && isAmongCallers(limits.deny, declaredCallers(call.who))) {
    return {
      warnRows,
      warnBytes,
      maxRows: Math.min(limits.warnRows, maxRows),
      maxBytes: Math.min(limits.warnBytes, maxBytes),
      refuses: !call.settings.observed?.resultSize,
    };
  }
  return asksAllowList && isAllowed(limits.allow, call)
    ? UNLIMITED
    : { warnRows, warnBytes, maxRows, maxBytes, refuses: !limits.reportOnly };
}

/** Measures one result while its rows arrive. */
export class Meter implements RowCounter {
  rows = 0;
  bytes = 0;
  refusal?: DataGuardError;
  readonly thresholds: Thresholds;
  private readonly measure: Measure;
  private rowCap: number;
  private byteCap: number;

  /** A write is never capped: it commits whether or not its RETURNING is read. */
  constructor(
    private readonly call: Call,
    private readonly facts: Facts,
    /** The row after this many only shows that the default limit cut the result. */
    defaultLimit: number | undefined,
    private readonly warnings: SizeWarnings,
  ) {
    const limits = call.settings.resultSize;
    this.thresholds = facts.isRead ? thresholdsOf(call, false) : UNLIMITED;
    const { refuses, maxRows, maxBytes } = this.thresholds;
    this.rowCap = refuses ? maxRows + (defaultLimit === maxRows ? 1 : 0) : Infinity;
    this.byteCap = refuses ? maxBytes : Infinity;
    const isSampled = limits && limits.measure !== 'estimate' && Math.random() < limits.sampleRate;
    this.measure = MEASURES[isSampled ? limits.measure : 'estimate'];
  }

  get caps(): boolean {
    return this.thresholds.refuses;
  }

  /** Reading a stack trace is slow, so this is asked only once there is something to object to. */
  get isAllowed(): boolean {
    return thresholdsOf(this.call) === UNLIMITED;
  }

  count(row: unknown, kept: readonly unknown[]): DataGuardError | undefined {
    this.bytes += this.measure(row);
    if (++this.rows <= this.rowCap && this.bytes <= this.byteCap) return undefined;
    if (this.isAllowed) {
      this.rowCap = this.byteCap = Infinity;
      return undefined;
    }
    const { maxRows, maxBytes } = this.thresholds;
    const passed =
      this.rows > this.rowCap ? `${maxRows} rows (resultSize.maxRows)` : `${maxBytes} bytes (resultSize.maxBytes)`;
    this.refusal = new DataGuardError(
      'RESULT_TOO_LARGE',
      `A result for ${declaredOr(this.call)} is larger than ${passed}. Largest columns: ${largestColumns([...kept, row])}. ` +
        'Page or stream it, select fewer columns, or raise the cap with @ResultLimit().',
    );
    return this.refusal;
  }

  finish(rows: readonly unknown[]): void {
    // The driver may have handed the result over whole.
    if (this.rows === 0 && rows.some((row) => this.count(row, rows))) return;
    this.warnings.review(this.call, this, rows, this.facts);
  }
}
