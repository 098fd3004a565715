import { AsyncResource } from 'node:async_hooks';
import { errorMonitor } from 'node:events';
import { Readable } from 'node:stream';
import type { Call } from '../../pipeline/call';
import { emit } from '../../pipeline/events';
import { estimate, resultOf } from '../../pipeline/result';
import { finalText, type Sending } from '../../pipeline/statement';
import { exchange } from '../connection/sender';
import type { RunnerChannel } from './runner-channel';

export type StreamArguments = [
  sql: string,
  parameters?: unknown[],
  onEnd?: () => void,
  onError?: (error: unknown) => void,
];

/** Counts what its reader is given, and tells of that once: when it ends, fails or is given up. */
async function told(sending: Sending, open: () => Promise<Readable>): Promise<Readable> {
  const start = performance.now();
  let [rows, bytes, isTold] = [0, 0, sending.call.rules.unguarded];
  const tell = (failed: boolean): void => {
    if (isTold) return;
    isTold = true;
    emit(sending.call, {
      type: 'stream',
      sending,
      milliseconds: performance.now() - start,
      rows,
      bytes,
      affected: undefined,
      failed,
    });
  };
  try {
    const stream = await open();
    const pass = stream.emit.bind(stream);
    stream.emit = (event: string, ...args: unknown[]) => {
      if (event === 'data') [rows, bytes] = [rows + 1, bytes + estimate(args[0])];
      else if (event === 'end' || event === 'close') tell(false);
      // A reader that leaves its `for await` early aborts the stream.
      else if (event === 'error') tell((args[0] as Error | undefined)?.name !== 'AbortError');
      return pass(event, ...args);
    };
    return stream;
  } catch (error) {
    tell(true);
    throw error;
  }
}

export async function openStream(
  own: RunnerChannel,
  entered: Call,
  ...[sql, parameters, onEnd, onError]: StreamArguments
): Promise<Readable> {
  const call = { ...entered, isStream: true };
  let opened: Readable | undefined;
  try {
    const { records } = await call.runner.stream({ sql, parameters, call, channel: own }, async (sending) => {
      const { facts } = sending.plan;
      const [text, values] = [finalText(sending), sending.parameters as unknown[]];
      // Once it is open, the driver keeps later statements behind it.
      const open = (): Promise<Readable> => own.openStream.call(own.runner, text, values, onEnd, onError);
      opened = await told(sending, () => exchange(own.queue.take('exchange', call.slot), open));
      opened.on(errorMonitor, (error) => own.lease.noteFailure(error));
      if (!facts.isRead) opened.once('close', () => void own.settle(facts, true));
      return resultOf([]);
    });
    // An interceptor may have answered it.
    const rows = opened ?? Readable.from(records);
    if (!opened && onEnd) rows.once('end', onEnd);
    // A listener for 'data' must run as the caller, not as whoever opened the socket.
    rows.emit = AsyncResource.bind(rows.emit.bind(rows));
    return rows;
  } catch (error) {
    // The query builder releases its runner here and nowhere else.
    onError?.(error);
    throw error;
  }
}
