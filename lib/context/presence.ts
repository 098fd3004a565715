import { log } from '../support/log';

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

const warned = new Set<string>();

/** For a decorator that isolates: without a guard its method would silently return every row. */
export function warnIfUnguarded(decorator: string, method: string): void {
  if (activeGuards.size > 0 || warned.has(decorator + method)) return;
  warned.add(decorator + method);
  log(
    'warn',
    `${method} has ${decorator}, but no data source is guarded, so it isolates nothing. ` +
      'Import DataGuardModule.forRoot(), or call guard.attach().',
  );
}
