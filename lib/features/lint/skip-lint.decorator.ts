import { type GuardDecorator, ruleDecorator } from '../../context/decorator';

declare module '../../context/context' {
  interface Rules {
    readonly skipLint?: boolean;
  }
}

/**
 * Lifts the SQL lint for all that the method calls.
 *
 * @example
 * class Search {
 *   @SkipLint()
 *   byNote(text: string) {
 *     return dataSource.query('SELECT * FROM orders WHERE note LIKE $1', [`%${text}%`]);
 *   }
 * }
 */
export function SkipLint(): GuardDecorator {
  return ruleDecorator({ skipLint: true }, true);
}
