import type { ObjectLiteral } from 'typeorm';
import type { Rules, Who } from '../../../context/context';
import { within } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import type { Builder } from '../../../typeorm/builders/internals';
import type { OrmState } from '../../../typeorm/state';
import { filtersOn, hidesRows } from '../in-force';
import type { RowFilter } from '../row-filter';

/** What decides which rows a call sees. It holds nothing of the request. */
export interface Viewer extends Pick<Who, 'principal' | 'methods'> {
  readonly rules: Rules;
}

/** The rules of the row filters for a builder's statement, where they differ from the call's. */
export function rulesForBuilder({ expressionMap }: Pick<Builder, 'expressionMap'>, call: Call): Rules | undefined {
  const entityOf = (alias: string): string | undefined =>
    expressionMap.aliases.find(({ name, hasMetadata }) => hasMetadata && name.toLowerCase() === alias.toLowerCase())
      ?.metadata.name;
  let rules: Rules | undefined;
  for (const filter of filtersOn(call)) {
    const own = filter.rulesForBuilder?.(call.rules, entityOf);
    if (own) rules = { ...rules, ...own };
  }
  return rules;
}

/** Undefined if nothing can be hidden from the call. `more` is laid over its rules. */
export function viewerOf(call: Call, more?: Rules): Viewer | undefined {
  const filters = filtersOn(call).filter(hidesRows);
  const mayHide = ({ askedBy, rules = [] }: RowFilter): boolean => !askedBy || rules.some((name) => call.rules[name]);
  if (call.rules.unguarded || !filters.some(mayHide)) return undefined;
  const rules: Record<string, unknown> = { unguarded: false };
  for (const filter of filters) for (const name of filter.rules ?? []) rules[name] = more?.[name] ?? call.rules[name];
  const { principal, methods } = call.who;
  return { principal, methods: filters.some(({ isCustom }) => isCustom) ? methods : undefined, rules };
}

/** Runs reads as the viewer, and apart from the running save. */
export function asViewer<T>({ principal, methods, rules }: Viewer, work: () => T): T {
  const purpose: OrmState = { save: undefined, mayBeUpkeep: false };
  return within({ who: { principal, methods }, rules, purpose }, work);
}

export function isSameViewer({ principal, methods, rules }: Viewer, other: Viewer | undefined): boolean {
  if (!other || principal !== other.principal || methods !== other.methods) return false;
  return (Object.keys(rules) as (keyof Rules)[]).every((name) => rules[name] === other.rules[name]);
}

const MAX_VIEWERS = 4;

/** For each entity of one data source, the viewers that its relations were loaded for. */
export class Viewers {
  private readonly byEntity = new WeakMap<ObjectLiteral, readonly Viewer[]>();

  of(entity: ObjectLiteral): readonly Viewer[] {
    return this.byEntity.get(entity) ?? [];
  }

  set(entity: ObjectLiteral, viewers: readonly Viewer[]): void {
    this.byEntity.set(entity, viewers);
  }

  /** A lazy relation is loaded under the rules of whoever first reads it. */
  add(entity: ObjectLiteral, viewer: Viewer): void {
    const others = this.of(entity).filter((known) => !isSameViewer(known, viewer));
    this.set(entity, [...others, viewer].slice(-MAX_VIEWERS));
  }
}
