import { LRUCache } from 'lru-cache';
import { callerOf } from '../../context/context';
import type { Call } from '../../pipeline/call';
import { emit, troubleAt } from '../../pipeline/events';
import { type Facts, tableNamesOf } from '../../pipeline/facts';
import { declaredOr } from '../../pipeline/place';
import { largestColumns } from './measures';
import type { Meter } from './meter';

const MIN_SAMPLES = 10;
const WEIGHT = 0.1;
/** Results below both are never worth a warning. */
const SMALL = { rows: 100, bytes: 100 * 1024 };

/** Warns of large results, and of results far above their caller's own moving average. */
export class SizeWarnings {
  private readonly history = new LRUCache<string, { samples: number; rows: number; bytes: number }>({ max: 1000 });

  review(call: Call, meter: Meter, records: readonly unknown[], facts: Facts): void {
    const { rows, bytes, thresholds } = meter;
    const limits = call.settings.resultSize;
    if (!limits || thresholds.warnBytes === Infinity) return;
    const isUnusual = limits.adaptive && this.isUnusual(callerOf(call.who), rows, bytes, limits.adaptiveFactor);
    const isOverCap = !thresholds.refuses && (rows > thresholds.maxRows || bytes > thresholds.maxBytes);
    const isLarge = rows > thresholds.warnRows || bytes > thresholds.warnBytes;
    if ((!isOverCap && !isLarge && !isUnusual) || meter.isAllowed) return;
    const verdict = isOverCap
      ? `would be refused but for ${call.settings.observed?.resultSize ? 'observe' : 'resultSize.reportOnly'}`
      : isLarge
        ? 'is large'
        : "is far above this caller's recent ones";
    const place = troubleAt(call);
    const message = `A result for ${declaredOr(call, place)} ${verdict}: ${rows} rows, ${bytes} bytes. Largest columns: ${largestColumns(records)}.`;
    const [table = ''] = tableNamesOf(facts);
    emit(call, { type: 'finding', code: 'RESULT_TOO_LARGE', table, message, place, isAdvice: !isOverCap });
  }

  private isUnusual(caller: string, rows: number, bytes: number, factor: number): boolean {
    const usual = this.history.get(caller) ?? { samples: 0, rows, bytes };
    const isFarAbove =
      rows > Math.max(SMALL.rows, usual.rows * factor) || bytes > Math.max(SMALL.bytes, usual.bytes * factor);
    this.history.set(caller, {
      samples: usual.samples + 1,
      rows: usual.rows + WEIGHT * (rows - usual.rows),
      bytes: usual.bytes + WEIGHT * (bytes - usual.bytes),
    });
    return isFarAbove && usual.samples >= MIN_SAMPLES;
  }
}
