import { detached } from '../../context/frames';
import type { CancelSignal } from '../../pipeline/channel';
import type { Connection } from './driver';

/** How a driver ends the statement that one of its connections is running. */
export interface Canceller {
  /** False while the client still holds the statement back behind another. */
  isRunning(): boolean;
  /** Resolves once the server has acted, with whether it was asked to. Rejects if the request may yet arrive. */
  cancel(): Promise<boolean>;
  isCancellation(error: unknown): boolean;
  /** A read that is ended may give a short result in place of an error. */
  readonly mayCutShort: boolean;
  /** For a statement that has succeeded in spite of a cancel: whether that has ended its commit's wait for a standby. `mayAsk` allows a further statement. */
  skippedStandby?(mayAsk: boolean): Promise<boolean>;
  end?(): void;
}

export const CANCEL_PATIENCE_MS = 5000;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [20, 1000];
/** The pause by which a request that has never got through is taken to have failed. */
const VAIN_PAUSE_MS = 160;

interface Attempts {
  wasAsked: boolean;
  mayArriveLate: boolean;
}

/** A request that comes before the server has begun is lost, so it is repeated. */
async function keepCancelling(canceller: Canceller, signal: CancelSignal, over: Promise<unknown>): Promise<Attempts> {
  const attempts = { wasAsked: false, mayArriveLate: false };
  let isOver = false;
  const ending = over.then(() => (isOver = true));
  for (let pause = FIRST_PAUSE_MS; !isOver; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const asked = canceller.isRunning() && (await canceller.cancel().catch(() => (attempts.mayArriveLate = true)));
    attempts.wasAsked ||= asked;
    if (pause === VAIN_PAUSE_MS && !attempts.wasAsked && !isOver && !signal.endsOnServer) signal.runsOn();
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([ending, new Promise((resolve) => (timer = setTimeout(resolve, pause)))]);
    clearTimeout(timer);
  }
  return attempts;
}

/**
 * Sends a statement that its cancel signal may stop. A server cancels whatever the connection is running, so the promise
 * settles only when no request is on its way any more, and the next statement is safe.
 */
export function sendCancellable<T>(
  connection: Connection,
  signal: CancelSignal,
  send: () => Promise<T>,
  cancellerOf: () => Canceller,
): Promise<T> {
  if (signal.reason) return Promise.reject(signal.reason);
  signal.isSent = true;
  const running = send();
  if (!signal.mayCancel) return running;
  let stopped: Promise<T> | undefined;
  const stop = async (): Promise<T> => {
    const canceller = cancellerOf();
    const settled = Promise.allSettled([running]);
    const { wasAsked, mayArriveLate } = await keepCancelling(canceller, signal, settled);
    const [outcome] = await settled;
    canceller.end?.();
    if (mayArriveLate) connection.lease.discard(signal.reason, connection.isDisposable());
    const isDone = outcome.status === 'fulfilled';
    const isDoubtful = isDone && signal.isRead && canceller.mayCutShort;
    const wasHit =
      (wasAsked || signal.endsOnServer !== undefined) &&
      (isDone ? isDoubtful : canceller.isCancellation(outcome.reason));
    signal.wasStopped = wasHit;
    if (wasHit && isDoubtful) throw signal.reason as Error;
    const mayAsk = !mayArriveLate && !signal.isRead;
    if (wasAsked && isDone && !connection.inTransaction && (await canceller.skippedStandby?.(mayAsk)))
      throw (signal.flaw = signal.notReplicated());
    return running;
  };
  signal.cancel = () => {
    stopped = detached(stop);
    // It is taken up when the statement ends.
    stopped.catch(() => undefined);
  };
  const end = (): Promise<T> => {
    // The server's timer may have been quicker than this process's.
    if (signal.endsOnServer) signal.poll();
    signal.cancel = undefined;
    return stopped ?? running;
  };
  return running.then((value) => (stopped || signal.endsOnServer ? end() : ((signal.cancel = undefined), value)), end);
}
