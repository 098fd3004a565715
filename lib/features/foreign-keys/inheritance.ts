import type { Table } from '../../catalog/table';
import type { Warning } from '../../pipeline/events';
import { exactPath } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { Protection } from '../row-filter/protection';
import { type FilterInput, type Heritable, type TableRule, UNNAMED } from '../row-filter/row-filter';
import { describeKey, type Key, Keys } from './keys';
import {
  isOptional,
  joinedFilterOf,
  type Link,
  LinkFilters,
  type Links,
  type ParentFilter,
  type Sharing,
} from './link-filters';
import { Owners } from './owners';
import { ParentNames } from './parent-names';
import { ScopeOwners } from './scope-owners';

/** What a table gets through its keys. */
export interface Inherited extends ParentFilter, Links {
  readonly policies: readonly string[];
  /** The links of each policy that judges writes, with its filter alone. */
  readonly judged: readonly (Link & Required<Pick<TableRule, 'refusal'>>)[];
}

/** Keys that part and meet again double the filter at each step. */
const MAX_SUBQUERIES = 200;

function tooManyParents({ name }: Table): DataGuardError {
  return new DataGuardError(
    'SQL_TOO_COMPLEX',
    `The filter of "${name}" would need more than ${MAX_SUBQUERIES} subqueries. Pick fewer keys in foreignKeys.parents.`,
  );
}

const nameOf = ({ filter }: Owners): string => filter.name;

const byInput = new WeakMap<FilterInput, Inheritance>();

/** How the tables of one question inherit tenant, environment and data scope. */
export class Inheritance {
  /** The question, with the names of parents. */
  readonly input: FilterInput;
  readonly protection: Protection;
  readonly names: ParentNames;
  readonly keys: Keys;
  /** Those that say whose a row is, the tenant's first. */
  private readonly columnOwners: readonly Owners[];
  private readonly scopeOwners: readonly ScopeOwners[];
  /** Those that are in force. */
  private readonly all: readonly Owners[];
  private withoutScopes?: Inheritance;
  private readonly known = new Map<string, Map<Table, Inherited>>();

  private constructor(given: FilterInput) {
    this.names = new ParentNames(given.call, given.catalog.dialect);
    this.input = { ...given, call: this.names.call };
    this.protection = new Protection(given.filters, this.input);
    this.keys = new Keys(this.input, this.names);
    const { keys, input } = this;
    this.columnOwners = given.filters.flatMap((filter) => (filter.column ? new Owners(filter, keys, input) : []));
    const heritable = given.filters.flatMap(
      (filter): readonly Heritable[] => filter.followedIn?.(given.call) ?? [filter],
    );
    this.scopeOwners = heritable.flatMap((filter) =>
      filter.following ? new ScopeOwners(filter, filter.following, this.columnOwners, keys, input) : [],
    );
    this.all = [...this.columnOwners, ...this.scopeOwners.filter(({ following }) => following.isInForce(given.call))];
  }

  static of(input: FilterInput): Inheritance {
    const inheritance = byInput.get(input) ?? new Inheritance(input);
    byInput.set(input, inheritance).set(inheritance.input, inheritance);
    return inheritance;
  }

  inheritedBy(table: Table, wanted = this.all): Inherited {
    const names = wanted.map(nameOf).join();
    const known = this.known.get(names) ?? new Map<Table, Inherited>();
    const inherited = known.get(table) ?? this.inherit(table, wanted);
    this.known.set(names, known.set(table, inherited));
    return inherited;
  }

  /** The same question, without the filters that only narrow, such as a data scope. */
  get unnarrowed(): Inheritance {
    if (this.scopeOwners.length === 0) return this;
    const filters = this.input.filters.filter(({ following }) => !following);
    return (this.withoutScopes ??= Inheritance.of({ ...this.input, filters }));
  }

  /** For a table that such a filter would reach, if it were in force. */
  warningFor(table: Table): Warning | undefined {
    const missed = this.scopeOwners.find((each) => !this.all.includes(each) && each.of(table).keys.length > 0);
    return missed?.following.warningFor?.(table);
  }

  /** The shortest way from a key to a table with the column, as in `note (line_id) → line (invoice_id) → invoice`. */
  pathOf(key: Key): string {
    const { catalog } = this.input;
    const owners = this.all.find((each) => each.of(key.table).keys.includes(key)) as Owners;
    const parent = key.parent as Table;
    const next = owners.of(parent).keys.find((each) => owners.distanceOf(each.parent) < owners.distanceOf(parent));
    return `${catalog.labelOf(key.table)} ${describeKey(key)} → ${next ? this.pathOf(next) : catalog.labelOf(parent)}`;
  }

  private parentFilterOf(table: Table, wanted: readonly Owners[]): ParentFilter {
    const rules = wanted.flatMap(({ filter }) => filter.rulesFor(table, this.input, UNNAMED));
    const inherited = this.inheritedBy(table, wanted);
    const all = [...rules, inherited];
    return {
      filter: joinedFilterOf(all),
      listing: inherited.listing && joinedFilterOf([...rules, { filter: inherited.listing }]),
      lifted: [...rules.flatMap(({ policy, lifted }) => (lifted ? policy : [])), ...inherited.lifted],
      reads: [exactPath(table.schema, table.name), ...inherited.reads],
      sharesRows: all.some(({ sharesRows }) => sharesRows),
      hasOptionalKey: inherited.hasOptionalKey,
      beneath: [...rules, ...inherited.beneath],
      doubt: all.find(({ doubt }) => doubt)?.doubt,
    };
  }

  private sharingOf(table: Table, links: readonly Link[], owners: readonly Key[], inForce: readonly Owners[]): Sharing {
    const shares = ({ parent }: Link): boolean => parent.sharesRows;
    const [first, another] = links.filter(shares);
    const byPolicy = (first ? inForce : []).flatMap((each) => {
      const group = each
        .of(table)
        .keys.map((key) => ({ key, parent: this.parentFilterOf(key.parent as Table, [each]) }));
      return group.some(shares) ? { policy: nameOf(each), group } : [];
    });
    // As where a user is given a built-in role.
    const open = byPolicy.filter(({ group }) => group.every((link) => shares(link) || isOptional(link.key, owners)));
    const policies = open.map(({ policy }) => policy);
    const isSole = first && !another && byPolicy.every(({ group }) => group.length === 1);
    return isSole ? { policies, sole: first.key, groups: [] } : { policies, groups: open.map(({ group }) => group) };
  }

  private judgedBy(owners: Owners, table: Table): Inherited['judged'] {
    const refusal = owners.filter.following?.refusal;
    if (!refusal) return [];
    return owners.of(table).keys.map((key) => ({
      key,
      parent: this.parentFilterOf(key.parent as Table, [owners]),
      refusal: (action) => refusal(table, action),
    }));
  }

  private inherit(table: Table, wanted: readonly Owners[]): Inherited {
    const isInherited = (owners: Owners): boolean => owners.of(table).keys.length > 0 || !!owners.of(table).doubt;
    const inherited = wanted.filter(isInherited);
    const lifted = inherited.filter(({ filter }) => filter.column?.isLifted(table, this.input));
    const inForce = inherited.filter((owners) => !lifted.includes(owners));
    const links = [...new Set(inForce.flatMap((owners) => owners.of(table).keys))].map((key): Link => {
      const through = inForce.filter((owners) => owners.of(table).keys.includes(key));
      return { key, parent: this.parentFilterOf(key.parent as Table, through) };
    });
    const parents = links.map(({ parent }) => parent);
    const reads = parents.flatMap((parent) => parent.reads);
    const isTooLarge = reads.length > MAX_SUBQUERIES;
    const doubt = [...inForce.map((owners) => owners.of(table)), ...parents].find((each) => each.doubt)?.doubt;
    // A row that is some tenant's by other means needs no key for the environment.
    const first =
      inForce.length > 0
        ? this.columnOwners.find((owners) => owners.hasColumn(table) || isInherited(owners))
        : undefined;
    const owners = first && inForce.includes(first) ? first.of(table).keys.filter(({ isOfSome }) => !isOfSome) : [];
    const filters = new LinkFilters(this.input);
    const all = { links, owners, sharing: this.sharingOf(table, links, owners, inForce) };
    return {
      policies: inForce.map(nameOf),
      ...all,
      judged: inForce.flatMap((owners) => this.judgedBy(owners, table)),
      filter: links.length > 0 ? (qualifier, access) => filters.filterOf(all, qualifier, access) : undefined,
      listing: filters.listingOf(table, all),
      lifted: [...new Set([...lifted.map(nameOf), ...parents.flatMap((parent) => parent.lifted)])],
      reads: isTooLarge ? [] : reads,
      sharesRows: all.sharing.policies.length > 0,
      hasOptionalKey: links.some(({ key, parent }) => isOptional(key, owners) || parent.hasOptionalKey),
      beneath: isTooLarge ? [] : parents.flatMap((parent) => parent.beneath),
      doubt: doubt ?? (isTooLarge ? () => tooManyParents(table) : undefined),
    };
  }
}
