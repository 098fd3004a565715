/** Taken at load, as a test's fake timers replace it. */
const nextTick = process.nextTick.bind(process);

/** Calls back once every chain of promises has ended, or waits for a timer or for input. */
export function afterMicrotasks(callback: () => void): void {
  void Promise.resolve().then(() => nextTick(callback));
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Waits only where there is something to wait for, as every promise costs a call of Node's async hooks. */
export function andThen<T, R>(value: T | Promise<T>, next: (value: T) => R | Promise<R>): R | Promise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** The same for several outcomes, of which any may be a promise. */
export function whenAll(outcomes: readonly unknown[]): Promise<void> | undefined {
  const waits = outcomes.filter((each) => each instanceof Promise);
  return waits.length > 1 ? Promise.all(waits).then(() => undefined) : (waits[0] as Promise<void> | undefined);
}

/** Calls each hook, and waits for those that give a promise. */
export function forAll<A, B>(hooks: readonly ((a: A, b: B) => unknown)[] = [], a: A, b: B): Promise<void> | undefined {
  let waits: unknown[] | undefined;
  for (const hook of hooks) {
    const outcome = hook(a, b);
    if (outcome) (waits ??= []).push(outcome);
  }
  return waits && whenAll(waits);
}

const STEPS = 4;

/**
 * Rejects if the work takes longer than that. After a pause of this process a timer fires before the sockets are read,
 * though the answer has long arrived. So the time is counted in steps, of which a pause of any length takes one.
 */
export function withDeadline<T>(work: Promise<T>, milliseconds: number): Promise<T> {
  return new Promise((resolve, reject) => {
    let left = STEPS;
    const timer = setInterval(() => {
      if (--left > 0) return;
      clearInterval(timer);
      // The pause may have been in this last step.
      setImmediate(() => reject(new Error(`no answer within ${milliseconds} ms`)));
    }, milliseconds / STEPS);
    work.finally(() => clearInterval(timer)).then(resolve, reject);
  });
}
