import { perScript } from './lookups';
import { blocksAt } from './references';
import { branchesOf, joinsOf, leavesOf } from './sources';
import type { Block, Insert, Query, Script, Select, TableRef, Write } from './structure';

const selectsOf = (bodies: readonly (Query | Write | Insert['source'] | undefined)[]): Set<Block> =>
  new Set(
    bodies.flatMap((body) => (body?.type === 'query' ? branchesOf(body) : [])).filter((term) => term.type === 'select'),
  );

const rolesOf = perScript(({ blocks, ctes, statements }) => {
  const ofCtes = selectsOf(ctes.map(({ body }) => body));
  const leaves = blocks.flatMap(({ from }) => leavesOf(from));
  const derived = selectsOf(leaves.map((leaf) => (leaf.type === 'derived' ? leaf.query : undefined)));
  const leading = selectsOf([
    ...statements.map(({ query }) => query),
    ...blocks.map((block) => (block.type === 'insert' ? block.source : undefined)),
  ]);
  const isSubquery = (block: Select | Write): boolean =>
    block.type === 'select' && ![ofCtes, derived, leading].some((role) => role.has(block));
  return { ofCtes, derived, subqueries: new Set<Block>(blocks.filter(isSubquery)) };
});

/** Whether the table is read by a derived table or a CTE that the server may merge into a subquery of an expression. */
export function mayMergeIntoSubquery(script: Script, ref: TableRef): boolean {
  const { ofCtes, derived, subqueries } = rolesOf(script);
  if (subqueries.size === 0) return false;
  const around = blocksAt(script, ref.span.from);
  if (!ofCtes.has(around[0]) && !derived.has(around[0])) return false;
  return around.some((block) => subqueries.has(block) || ofCtes.has(block));
}

/** The subqueries of expressions that stand in the ON of a join. */
export function subqueriesInJoins(script: Script): Block[] {
  const { subqueries } = rolesOf(script);
  const conditions =
    subqueries.size > 0 ? script.blocks.flatMap(({ from }) => joinsOf(from).flatMap(({ on }) => on ?? [])) : [];
  const isInJoin = new Uint8Array(conditions.length > 0 ? script.tokens.length : 0);
  // One that lies inside another comes after it, and need not be marked again.
  for (const { from, to } of conditions.sort((a, b) => a.from - b.from))
    if (!isInJoin[from]) isInJoin.fill(1, from, to);
  return [...subqueries].filter(({ span }) => isInJoin[span.from]);
}
