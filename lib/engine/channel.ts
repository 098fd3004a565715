import type { Catalog } from '../catalog/catalog';
import type { Meter } from '../guards/result-size/meter';
import type { Facts } from '../pipeline/facts';
import type { CatalogMiss } from '../pipeline/planner';
import type { Result, SqlAndParameters } from '../pipeline/result';
import type { Dialect } from '../sql/dialect';

export interface Delivery extends SqlAndParameters {
  readonly meter?: Meter;
  /** See `Rendered.repeated`. */
  readonly repeated?: readonly number[];
  /** The most statements that the connection may keep prepared, if this one is worth preparing. */
  readonly prepared?: number;
}

/** The way to the database for one query runner. */
export interface Channel {
  readonly dialect: Dialect;
  readonly inTransaction: boolean;
  /** It holds a connection, which its helpers must share or else wait for another. */
  readonly isConnected: boolean;
  /** The catalog, unless it must be read first. */
  readonly catalog: Catalog | undefined;
  loadCatalog(miss?: CatalogMiss): Promise<Catalog>;
  /** Turns what the client would expand into SQL into plain placeholders. */
  normalise(statement: SqlAndParameters): SqlAndParameters;
  send(delivery: Delivery): Promise<Result>;
  /** Notes what a statement did. Undefined facts stand for one that may have done anything. */
  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined;
}
