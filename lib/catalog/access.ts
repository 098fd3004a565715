import type { Catalog, Session } from './catalog';

/** The way to the catalog for one connection. It reads only what a question looks at. */
export interface CatalogAccess {
  /** The connection's settings, as far as they are known. */
  readonly session: Session;
  /** Reads the session, if that has to come first. Returns a promise only then. */
  ready(): Promise<void> | undefined;
  /** Whether every answer that the catalog gave is still the current one. */
  holds(catalog: Catalog): boolean;
  /**
   * Asks the question on what is known, and again after reading whatever it met that was missing or too old.
   * Only the last outcome counts, be it a value or an error, so the question must change nothing.
   */
  consult<T>(question: (catalog: Catalog) => T): T | Promise<T>;
}
