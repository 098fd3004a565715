import type { Origin, Output } from '../../../catalog/resolution/output';
import { isExistence } from '../../../catalog/resolution/outputs';
import { primaryKeyOf } from '../../../catalog/table';
import { groupBy, oncePer } from '../../../sql/lookups';
import { fold } from '../../../sql/names';
import { operandOf } from '../../../sql/operands';
import { orderTermOf } from '../../../sql/ordering';
import { holds } from '../../../sql/references';
import { roleAt } from '../../../sql/roles';
import { joinsIn, leavesIn, queryOf } from '../../../sql/scopes';
import { soleSelect } from '../../../sql/sources';
import type { Join, Query, Select } from '../../../sql/structure';
import { skip, type Span, textOf } from '../../../sql/token';
import type { Rewrite } from '../rewrite';

const COMPARED = 'a condition, a join or an order on it would give a wrong answer';
const SET_COMPARISONS = new Set(['INTERSECT', 'EXCEPT', 'MINUS']);

/** Refuses whatever picks, joins, groups or orders rows by a hidden column, or by a value that is made of one. */
export class Comparisons {
  /** The names of the columns that a SELECT groups by, for each of its tables. */
  private readonly groupedIn = oncePer((select: Select) => {
    const { outputs } = this.rewrite.resolver;
    const plain = (select.groupBy ?? []).map(
      (term) => (this.atPosition(term, select) ?? outputs.at(this.valueOf(term))).plain,
    );
    const byTable = groupBy(new Set(plain), (origin) => origin?.ref);
    return new Map([...byTable].map(([ref, origins]) => [ref, origins.map((origin) => origin?.column.name)]));
  });

  constructor(private readonly rewrite: Rewrite) {}

  /** For the value of a span, which a hidden column goes into. */
  judge(origin: Origin, span: Span): void {
    const { script, veils } = this.rewrite;
    const { kind, scope } = roleAt(script, span.from);
    if (kind === 'value') return;
    const query = scope && queryOf(script, scope);
    const isTie = query && this.tiesOf(query).some((term) => holds(term, span.from));
    if (kind === 'comparison' && !isTie) throw veils.refusal(origin, COMPARED);
    this.judgeGrouping(origin, scope as Select);
  }

  /** Those that no name in the text stands for. */
  judgeUnnamed(): void {
    const { script } = this.rewrite;
    const leaves = script.blocks.flatMap(({ from }) => (from ? leavesIn(from) : []));
    const tables = new Set<unknown>([
      ...leaves.map((leaf) => leaf.type === 'derived' && leaf.query),
      ...script.ctes.map(({ body }) => body),
      ...script.queries.flatMap(({ terms }) => terms),
    ]);
    for (const query of script.queries) this.judgeQuery(query, !tables.has(query));
    for (const block of script.blocks) {
      for (const join of block.from ? joinsIn(block.from) : []) if (join.matchesByName) this.judgeJoin(join);
      if (block.type !== 'select') continue;
      for (const term of block.groupBy ?? []) {
        const origin = this.behindPosition(term, block);
        if (origin) this.judgeGrouping(origin, block);
      }
    }
  }

  private judgeQuery(query: Query, isOperand: boolean): void {
    const { script, resolver, veils } = this.rewrite;
    const origin = veils.behind(resolver.outputs.of(query));
    if (!origin) return;
    const { span, termsEnd, orderBy } = query;
    for (let at = span.from; at < termsEnd; at = skip(script.tokens, at))
      if (SET_COMPARISONS.has(script.tokens[at].key)) throw veils.refusal(origin, COMPARED);
    for (const term of orderBy?.items.slice(0, orderBy.items.length - this.tiesOf(query).length) ?? []) {
      const ordered = this.behindPosition(term, query);
      if (ordered) throw veils.refusal(ordered, COMPARED);
    }
    if (soleSelect(query)?.form === 'operand') throw veils.refusal(origin, COMPARED);
    if (isOperand && script.tokens[span.from - 1]?.key === '(' && !isExistence(script, query))
      this.judge(origin, { from: span.from - 1, to: span.to + 1 });
  }

  private judgeJoin({ left, right, using }: Join): void {
    const { resolver, veils, dialect } = this.rewrite;
    const sides = [left, right].map((side) => resolver.outputs.ofFrom(side));
    for (const [at, side] of sides.entries()) {
      const names = using ?? sides[1 - at].map(({ name }) => name);
      const keys = new Set(names.map((name) => name && fold(name, dialect.columnCase)));
      const isJoined = ({ name }: Output): boolean =>
        keys.has(undefined) || (name !== undefined && keys.has(fold(name, dialect.columnCase)));
      const origin = veils.behind(side.filter(isJoined));
      if (origin) throw veils.refusal(origin, COMPARED, 'Join with ON, by other columns');
    }
  }

  /** Beside its row's key, a column changes no group. */
  private judgeGrouping(origin: Origin, select: Select): void {
    const { script, veils } = this.rewrite;
    const isGrouped = (name: string): boolean => this.groupedIn(select).get(origin.ref)?.includes(name) ?? false;
    const isRolledUp = script.tokens[(select.groupBy?.at(-1)?.to ?? 1) - 1].key === 'ROLLUP';
    if (isRolledUp || !primaryKeyOf(origin.table)?.every(isGrouped))
      throw veils.refusal(origin, 'groups by it would be wrong', "Group by the table's primary key too");
  }

  /** The terms that paging adds to tell equal rows apart: every output by its position, or the grouping. */
  private tiesOf(query: Query): readonly Span[] {
    const { script, call, resolver } = this.rewrite;
    const terms = (call.isDerived && query.orderBy?.items) || [];
    const textsOf = (spans: readonly Span[]): string => spans.map((span) => textOf(script, span)).join();
    const groups = soleSelect(query)?.groupBy ?? [];
    if (terms.length === 0 || (groups.length > 0 && textsOf(terms.slice(-groups.length)) === textsOf(groups)))
      return terms.slice(-groups.length);
    const positions = resolver.outputs.of(query).map((_output, at) => at + 1);
    return textsOf(terms.slice(-positions.length)) === positions.join() ? terms.slice(-positions.length) : [];
  }

  private valueOf(term: Span): Span {
    const { script } = this.rewrite;
    const { from, to } = orderTermOf(script, term).value;
    return { from, to: script.tokens[to - 2]?.key === 'COLLATE' && to - from > 2 ? to - 2 : to };
  }

  private atPosition(term: Span, node: Query | Select): Output | undefined {
    const { script, resolver } = this.rewrite;
    const operand = operandOf(script, this.valueOf(term));
    const isPosition = operand.type === 'literal' && typeof operand.value === 'number';
    return isPosition ? resolver.outputs.of(node)[Number(operand.value) - 1] : undefined;
  }

  private behindPosition(term: Span, node: Query | Select): Origin | undefined {
    const output = this.atPosition(term, node);
    return output && this.rewrite.veils.behind([output]);
  }
}
