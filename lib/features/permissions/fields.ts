import { type Column, primaryKeyOf, type Table } from '../../catalog/table';
import type { Model } from '../../pipeline/model';
import type { Action } from '../row-filter/access';
import type { FilterInput } from '../row-filter/row-filter';
import { keyColumnsOf, managedColumnsOf } from '../row-filter/veils/kept-clear';
import { Mistaken, type Rule } from './rule-set';

/** As in CASL, `*` stops at a dot and `**` does not, and `address.*` has `address` itself too. */
function matcherOf(field: string): (path: string) => boolean {
  if (!field.includes('*')) return (path) => path === field;
  const source = field
    .replace(/[^\w*]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .replace(/\*+/g, (stars) => (stars.length > 1 ? '.*' : '[^.]*'));
  const [pattern, parent] = [new RegExp(`^${source}$`), /^(.+)\.\*+$/.exec(field)?.[1]];
  return (path) => pattern.test(path) || path === parent;
}

/** `a.b.c` is also part of `a.b` and of `a`. */
const withParents = (path: string): string[] =>
  path.split('.').map((_part, at, parts) => parts.slice(0, at + 1).join('.'));

/** The columns of one table, as the `fields` of rules name them. */
export class Fields {
  private readonly paths: ReadonlyMap<Column, readonly string[]>;
  private readonly managed: ReadonlySet<Column>;
  private readonly keys: ReadonlySet<Column>;

  constructor(
    private readonly table: Table,
    private readonly models: readonly Model[],
    input: FilterInput,
  ) {
    const properties = models.flatMap((model) => model.properties());
    const pathsOf = ({ name }: Column): string[] => {
      const own = properties.filter(({ column }) => column === name).flatMap(({ paths }) => paths.flatMap(withParents));
      return own.length > 0 ? own : [name];
    };
    this.paths = new Map(table.columns.map((column) => [column, pathsOf(column)]));
    this.managed = managedColumnsOf(table, input);
    this.keys = keyColumnsOf(table, input);
  }

  /** Whether fields have no say over the column. Without its keys, a row could be neither found nor joined. */
  isExempt(column: Column, action: Action): boolean {
    if (this.managed.has(column) || (action !== 'read' && column.expression !== undefined)) return true;
    return action === 'read'
      ? this.keys.has(column)
      : action === 'create' && Boolean(primaryKeyOf(this.table)?.includes(column.name));
  }

  /** `isOfAll` says that the rule is about other tables too, which may have the fields that this one lacks. */
  of({ fields = [], isInverted, actions }: Rule, isOfAll: boolean): Set<Column> {
    const named = fields.flatMap((field) => {
      const matches = matcherOf(field);
      const columns = this.table.columns.filter((column) => this.paths.get(column)?.some(matches));
      const isRelation = this.models.some((model) => model.relationIn(field));
      if (columns.length === 0 && !isOfAll && (isInverted || !isRelation)) {
        const remedy = isRelation ? 'Write a rule for the related entity' : 'Correct it';
        throw new Mistaken(`has the field "${field}", which is no column of "${this.table.name}". ${remedy}`);
      }
      const hidesKey = isInverted && actions.includes('read') && !field.includes('*');
      if (hidesKey && columns.some((column) => this.isExempt(column, 'read')))
        throw new Mistaken(
          `would hide "${field}", which is a key, or a column that the guard or TypeORM goes by. Leave it out, or leave read out of the actions`,
        );
      return columns;
    });
    return new Set(named);
  }
}
