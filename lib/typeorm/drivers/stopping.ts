import { detached } from '../../context/frames';
import type { Watch } from '../../pipeline/watch';
import type { Connection } from './driver';

/** How a driver ends the statement that one of its connections is running. */
export interface Stopper {
  /** False while the client still holds the statement back behind another. */
  isRunning(): boolean;
  /** Resolves once the server has acted, with whether it was asked to. Rejects if the request may yet arrive. */
  cancel(): Promise<boolean>;
  isCancellation(error: unknown): boolean;
  /** A read that is ended may give a short result in place of an error. */
  readonly mayCutShort: boolean;
  /** For a statement that has succeeded in spite of a cancel: what that has cost it. `mayAsk` allows a further statement. */
  flawOfSuccess?(mayAsk: boolean): Promise<Error | undefined>;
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
async function keepCancelling(stopper: Stopper, watch: Watch, over: Promise<unknown>): Promise<Attempts> {
  const attempts = { wasAsked: false, mayArriveLate: false };
  let isOver = false;
  const ending = over.then(() => (isOver = true));
  for (let pause = FIRST_PAUSE_MS; !isOver; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const asked = stopper.isRunning() && (await stopper.cancel().catch(() => (attempts.mayArriveLate = true)));
    attempts.wasAsked ||= asked;
    if (pause === VAIN_PAUSE_MS && !attempts.wasAsked && !isOver && !watch.endsOnServer) watch.runsOn();
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([ending, new Promise((resolve) => (timer = setTimeout(resolve, pause)))]);
    clearTimeout(timer);
  }
  return attempts;
}

/**
 * Sends a statement that its watch may stop. A server cancels whatever the connection is running, so the promise
 * settles only when no request is on its way any more, and the next statement is safe.
 */
export function stoppably<T>(
  connection: Connection,
  watch: Watch,
  send: () => Promise<T>,
  stopperOf: () => Stopper,
): Promise<T> {
  if (watch.reason) return Promise.reject(watch.reason);
  watch.isSent = true;
  const running = send();
  if (!watch.mayCancel) return running;
  let stopped: Promise<T> | undefined;
  const stop = async (): Promise<T> => {
    const stopper = stopperOf();
    const settled = Promise.allSettled([running]);
    const { wasAsked, mayArriveLate } = await keepCancelling(stopper, watch, settled);
    const [outcome] = await settled;
    stopper.end?.();
    if (mayArriveLate) connection.lease.discard(watch.reason, connection.isDisposable());
    const isDone = outcome.status === 'fulfilled';
    const isDoubtful = isDone && watch.isRead && stopper.mayCutShort;
    const wasHit =
      (wasAsked || watch.endsOnServer !== undefined) && (isDone ? isDoubtful : stopper.isCancellation(outcome.reason));
    watch.wasStopped = wasHit;
    if (wasHit && isDoubtful) throw watch.reason as Error;
    const mayAsk = !mayArriveLate && !watch.isRead;
    if (wasAsked && isDone && !connection.inTransaction) watch.flaw = await stopper.flawOfSuccess?.(mayAsk);
    if (watch.flaw) throw watch.flaw;
    return running;
  };
  watch.cancel = () => {
    stopped = detached(stop);
    // It is taken up when the statement ends.
    stopped.catch(() => undefined);
  };
  const end = (): Promise<T> => {
    // The server's timer may have been quicker than this process's.
    if (watch.endsOnServer) watch.poll();
    watch.cancel = undefined;
    return stopped ?? running;
  };
  return running.then((value) => (stopped || watch.endsOnServer ? end() : ((watch.cancel = undefined), value)), end);
}
