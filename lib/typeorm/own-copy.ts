import { DataSource } from 'typeorm';
import { optionalPeer } from '../support/optional-peer';

/**
 * Whether the data source is of the TypeORM that this library imports. The hooks are put on the instance, so they guard
 * any copy's. A shortcut builds entities and errors with the imported classes, and so is for this copy alone.
 */
export const isOfOwnCopy = (dataSource: object): boolean => dataSource instanceof DataSource;

/** One of that copy's internal classes, which another version may lack. */
export const classIn = <T = { prototype: object }>(folder: string, name: string): T | undefined =>
  optionalPeer<Record<string, T>>(`typeorm/${folder}/${name}`)?.[name];
