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
