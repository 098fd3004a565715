import type { Path } from '../sql/names';

/** A property of an entity that is stored in one column. */
export interface Property {
  readonly column: string;
  /** What the ORM makes of the column, where the column's own type does not tell that. */
  readonly holds?: 'boolean' | 'label' | 'several';
  /** What its transformers make of a value. */
  readonly transform?: (value: unknown) => unknown;
}

/** One of an entity's columns, by all that the application may call it. */
export interface NamedProperty extends Property {
  /** Its own path first. A key also has that of its relation. */
  readonly paths: readonly string[];
  /** The class whose instances hold it: the entity, or an embedded one. */
  readonly holder: unknown;
  readonly key: string;
}

/** One join on the way to related rows. */
export interface Hop {
  readonly table: Path;
  readonly from: readonly string[];
  readonly to: readonly string[];
}

export interface ModelRelation {
  /** The path of its property. */
  readonly name: string;
  readonly isToMany: boolean;
  /** The entity's own row has the key. */
  readonly isToParent: boolean;
  /** Two, where a junction table lies between. */
  readonly hops: readonly Hop[];
  readonly model: Model;
}

/** An entity, as the application's conditions name its parts. */
export interface Model {
  readonly name: string;
  readonly table: Path;
  /** For a subclass in its base's table: which rows are its own. */
  readonly discriminator?: { readonly column: string; readonly values: readonly unknown[] };
  readonly softDeleteColumn?: string;
  /** The entity's class, if it has one. */
  readonly type: unknown;
  properties(): readonly NamedProperty[];
  propertyAt(path: string): Property | undefined;
  /** The one that the path is, or starts with. */
  relationIn(path: string): ModelRelation | undefined;
}
