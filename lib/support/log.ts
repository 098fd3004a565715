import { Logger } from '@nestjs/common';

const logger = new Logger('DataGuard');

/** Runs logging or metrics code, whose failure must never fail a query. */
export function quietly(report: () => void): void {
  try {
    report();
  } catch {
    // The means of reporting is what failed.
  }
}

export function log(level: 'debug' | 'log' | 'warn' | 'error', message: string): void {
  quietly(() => logger[level](message));
}

export function messageOf(error: unknown): string {
  try {
    return String(error instanceof Error ? error.message : error);
  } catch {
    return 'a value that has no text';
  }
}

const MAX_LISTED = 12;

/** For a message: the first items, and how many more there are. */
export function listed(items: readonly string[], separator = ', ', most = MAX_LISTED): string {
  return items.slice(0, most).join(separator) + (items.length > most ? ` and ${items.length - most} more` : '');
}
