/** Taken at load, as a test's fake timers replace it. */
const nextTick = process.nextTick.bind(process);

/** Calls back once every chain of promises has ended, or waits for a timer or for input. */
export function afterMicrotasks(callback: () => void): void {
  void Promise.resolve().then(() => nextTick(callback));
}
