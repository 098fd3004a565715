import { processLog } from './throttled-log';

/** Counts the guards of this process that have a data source and are not closed, and keeps none of them alive. */
export const activeGuards = {
  size: 0,
  known: new WeakSet<object>(),
  add(guard: object): void {
    if (!this.known.has(guard)) this.size++;
    this.known.add(guard);
  },
  delete(guard: object): void {
    if (this.known.delete(guard)) this.size--;
  },
};

/** For a decorator that isolates: without a guard its method would silently return every row. */
export function warnIfUnguarded(decorator: string, method: string): void {
  if (activeGuards.size > 0) return;
  processLog.warnOnce(
    `${method} has ${decorator}, but no data source is guarded, so it isolates nothing. ` +
      'Import DataGuardModule.forRoot(), or call guard.attach().',
  );
}
