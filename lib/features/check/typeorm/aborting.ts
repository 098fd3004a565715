import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CancelSignal } from '../../../pipeline/channel';
import { inQueue } from '../../../pipeline/in-queue';
import type { Row } from '../../../pipeline/result';
import { passThrough } from '../../../pipeline/runner';
import type { Source } from '../../../typeorm/source';

/** The caller gets the signal's own reason, which need not be an error. */
const stopped = (): Error => new Error('The check was stopped.');

/** Stops a read when the application's signal says so. */
class Aborting implements CancelSignal {
  reason: Error | undefined = undefined;
  readonly isRead = true;
  readonly mayCancel = true;
  readonly endsOnServer = undefined;
  readonly notReplicated = stopped;
  isSent = false;
  wasStopped = false;
  flaw: Error | undefined = undefined;
  onStop: CancelSignal['onStop'] = undefined;
  cancel: CancelSignal['cancel'] = undefined;

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', this);
  }

  handleEvent(): void {
    this.reason = stopped();
    this.onStop?.(this.reason);
  }

  poll(): Error | undefined {
    return this.reason;
  }

  runsOn(): void {
    // SQLite ends its statement, and the check stops behind it.
  }

  end(): void {
    this.signal.removeEventListener('abort', this);
  }
}

/** Sends a read as it is, for no caller, on a connection of its own. */
export async function readAll(source: Source, sql: string, signal: AbortSignal | undefined): Promise<Row[]> {
  // SQLite answers without a turn of the event loop, in which the signal could be given.
  await nextTurn();
  const call = source.surveyCall();
  try {
    const { records } = await source.withChannel((channel) =>
      inQueue(call, channel, sql, () => {
        signal?.throwIfAborted();
        const statement = { sql, parameters: undefined, call, channel };
        return passThrough(statement, channel.factsOf(sql), signal && new Aborting(signal));
      }),
    );
    return records as Row[];
  } finally {
    signal?.throwIfAborted();
  }
}
