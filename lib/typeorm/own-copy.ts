import { DataSource } from 'typeorm';

/**
 * Whether the data source is of the TypeORM that this library imports. The hooks are put on the instance, so they guard
 * any copy's. A shortcut builds entities and errors with the imported classes, and so is for this copy alone.
 */
export const isOfOwnCopy = (dataSource: object): boolean => dataSource instanceof DataSource;
