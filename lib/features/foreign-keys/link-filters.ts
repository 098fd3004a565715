import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { exactPath, type Path, quoteName, writePath } from '../../sql/names';
import type { DataGuardError } from '../../support/data-guard.error';
import { type Access, ofParent, OWN } from '../row-filter/access';
import { allOf, anyOf } from '../row-filter/conditions';
import type { Filter, FilterInput, TableRule } from '../row-filter/row-filter';
import { isAmbiguous, type Key } from './keys';
import { gatheringKeyOf } from './list-queries';
import { freeName, ParentRows } from './parent-rows';
import { isStoredIn } from './postgres-inherits';

/** Which rows of a table some policies show. */
export interface ParentFilter {
  /** Undefined where all are lifted. */
  readonly filter?: Filter;
  /** The same rows for a read that lists the table, where indexes can find those in a better way. */
  readonly listing?: Filter;
  readonly lifted: readonly string[];
  /** A table is listed once for each subquery. */
  readonly reads: readonly Path[];
  readonly sharesRows: boolean;
  /** A row may pass with a key that is not set. */
  readonly hasOptionalKey: boolean;
  readonly beneath: readonly TableRule[];
  readonly doubt?: () => DataGuardError;
}

export interface Link {
  readonly key: Key;
  readonly parent: ParentFilter;
}

/** How the rows of a table come to be shared, and so read-only. Each policy that shares rows counts by itself. */
export interface Sharing {
  readonly policies: readonly string[];
  /** The key that alone decides it for all of them, where one does. */
  readonly sole?: Key;
  /** Otherwise, for each of them, its links with its filter alone. A row is shared if all those parents are. */
  readonly groups: readonly (readonly Link[])[];
}

/** The keys of a table, as its filter needs them. */
export interface Links {
  readonly links: readonly Link[];
  /** A visible row has at least one of these set. There are none where a column of its own says whose it is. */
  readonly owners: readonly Key[];
  readonly sharing: Sharing;
}

/** One filter for those of the rules. Undefined where none has any. */
export function joinedFilterOf(rules: readonly Pick<TableRule, 'filter'>[]): Filter | undefined {
  const filters = rules.flatMap(({ filter }) => filter ?? []);
  if (filters.length === 0) return undefined;
  return (qualifier, access) => allOf(filters.map((filter) => filter(qualifier, access)));
}

const mayBeUnset = (key: Key): boolean => key.isOfSome || key.columns.some(({ nullable }) => nullable);

export const isOptional = (key: Key, owners: readonly Key[]): boolean =>
  key.isOfSome || (mayBeUnset(key) && !(owners.length === 1 && owners[0] === key));

/** Writes the SQL by which a table's rows follow their parents. */
export class LinkFilters {
  constructor(private readonly input: FilterInput) {}

  listingOf(table: Table, all: Links): Filter | undefined {
    const { links, owners } = all;
    const owning = links.filter(({ key }) => owners.includes(key));
    const required = owning.find(({ key }) => !isOptional(key, owners));
    if (required) {
      const { parent } = required;
      const through = links.map((link) =>
        link === required && !isAmbiguous(link.key) ? { ...link, parent: { ...parent, filter: parent.listing } } : link,
      );
      return parent.listing && ((qualifier, access) => this.filterOf({ ...all, links: through }, qualifier, access));
    }
    const isNarrow = owning.length > 0 && owning.every(({ parent }) => parent.filter);
    const primaryKey = isNarrow ? gatheringKeyOf(table, owners) : undefined;
    if (!primaryKey) return undefined;
    return (qualifier, access) =>
      allOf([this.gathered(table, primaryKey, owning, qualifier, access), this.filterOf(all, qualifier, access)]);
  }

  /** The row is among those that one of its keys finds from a visible parent. */
  private gathered(
    table: Table,
    primaryKey: readonly string[],
    owning: readonly Link[],
    qualifier: string,
    access: Access,
  ): Sql {
    const { input } = this;
    const { dialect } = input.catalog;
    const alias = freeName('data_guard_child', qualifier);
    const listOf = (owner: string, names: readonly string[]): string =>
      names.map((name) => `${owner}.${quoteName(name, dialect)}`).join(', ');
    const from = `SELECT ${listOf(alias, primaryKey)} FROM ${writePath(exactPath(table.schema, table.name), dialect)} ${alias}`;
    const arms = owning.map(({ key, parent }): Sql => {
      const needed = ofParent(access, parent.sharesRows);
      const rows = new ParentRows(input, key, parent.listing ?? parent.filter, needed, qualifier);
      const own = listOf(
        alias,
        key.columns.map(({ name }) => name),
      );
      return [`${from} WHERE (${own}) IN (`, ...rows.select({ list: (columns) => joinParts(columns, ', ') }), ')'];
    });
    // MySQL would run a bare UNION again for each row.
    return [`(${listOf(qualifier, primaryKey)}) IN (SELECT * FROM (`, ...joinParts(arms, ' UNION ALL '), `) ${alias})`];
  }

  isUnset({ columns, isOfSome, binds = [] }: Key, qualifier: string): Sql {
    const { dialect } = this.input.catalog;
    return anyOf([
      ...columns.map(({ name }) => [`${qualifier}.${quoteName(name, dialect)} IS NULL`]),
      ...(isOfSome ? [['NOT (', ...isStoredIn(qualifier, binds, dialect), ')']] : []),
    ]);
  }

  filterOf({ links, owners, sharing }: Links, qualifier: string, access: Access): Sql {
    const isUnset = (key: Key): Sql => this.isUnset(key, qualifier);
    const points = ({ key, parent }: Link, needed: Access): Sql =>
      new ParentRows(this.input, key, parent.filter, needed, qualifier).arePointedAtBy(qualifier);
    const terms = links.map((link) => {
      const { key, parent } = link;
      const pointing = points(link, ofParent(access, parent.sharesRows && key !== sharing.sole));
      return isOptional(key, owners) ? anyOf([isUnset(key), pointing]) : pointing;
    });
    if (owners.length > 1 && owners.every(mayBeUnset)) terms.unshift(['NOT (', ...allOf(owners.map(isUnset)), ')']);
    for (const group of access.rows === 'write' ? sharing.groups : [])
      terms.push(anyOf([...group.map((link) => points(link, OWN)), allOf(group.map(({ key }) => isUnset(key)))]));
    return allOf(terms);
  }
}
