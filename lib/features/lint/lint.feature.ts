import { LRUCache } from 'lru-cache';
import { createHash } from 'node:crypto';
import { flag, oneOf } from '../../options/field';
import { section } from '../../options/schema';
import { letPass } from '../../pipeline/events';
import { describeTables, factsOf, tableNamesOf } from '../../pipeline/facts';
import type { Feature } from '../../pipeline/feature';
import type { Check, Guard, PlanInput } from '../../pipeline/guard';
import { declaredOr } from '../../pipeline/place';
import { nameAt } from '../../sql/operands';
import { tablesOf } from '../../sql/sources';
import type { Block, Script } from '../../sql/structure';
import { withoutValues } from '../../sql/without-values';
import { DataGuardError } from '../../support/data-guard.error';
import { BlockTables } from './block-tables';
import { lintConditions } from './condition-rules';
import { ADVICE, type Finding } from './findings';
import { lintIndexes } from './index-rule';
import { errors } from './lint.api';

const options = {
  lint: section('off', {
    mode: oneOf('warn', 'throw'),
    noWhere: flag(true),
    or: flag(true),
    notEqual: flag(true),
    notIn: flag(true),
    functionOnColumn: flag(true),
    leadingWildcard: flag(true),
    subquery: flag(true),
    unindexed: flag(true),
    strictIndexes: flag(false),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function lintBlock(input: PlanInput, block: Block, isColumn: (at: number) => boolean): Finding[] {
  const { catalog, call } = input;
  const { from, where } = block;
  const tables = new BlockTables(input, block);
  const findings = lintConditions(tables, isColumn);
  if (!where && tablesOf(from).some((ref) => !ref.isCte && !catalog.isSystem(ref.path)))
    findings.push({ rule: 'noWhere' });
  return call.settings.lint?.unindexed ? [...findings, ...lintIndexes(tables)] : findings;
}

const shapeOf = (script: Script): string => createHash('sha1').update(withoutValues(script)).digest('base64');

class Warned {
  readonly warned = new LRUCache<string, true>({ max: 10_000 });
}

function guardWith({ warned }: Warned): Guard {
  return {
    needsCatalog: true,
    judgesCaller: true,

    planKey: ({ rules, purpose: { origin } }) =>
      !rules.skipLint && origin !== 'persistence' && origin !== 'relation' ? 'N' : '',

    plan(input) {
      const { script, catalog, call } = input;
      const { lint } = call.settings;
      const tables = script.tables.flatMap((ref) => catalog.find(ref.path) ?? []);
      const isColumn = (at: number): boolean => {
        const name = nameAt(script, at);
        return name !== undefined && tables.some((table) => catalog.column(table, name));
      };
      const findings = script.blocks
        .flatMap((block) => (block.type === 'insert' ? [] : lintBlock(input, block, isColumn)))
        .filter((finding) => lint?.[finding.rule]);
      if (findings.length === 0) return undefined;

      const [shape, tableNames, names] = [shapeOf(script), describeTables(script), tableNamesOf(factsOf(script))];
      const check: Check = ({ parameters, call: caller }) => {
        const found = findings.filter((finding) => finding.when?.(parameters) ?? true);
        if (found.length === 0) return;
        const problems = new Set(
          found.map(({ rule, detail }) => `${rule}: ${ADVICE[rule]}${detail ? ` (${detail})` : ''}`),
        );
        const key = shape + [...problems].join();
        const refuses = lint?.mode === 'throw' && found.some(({ onlyWarns }) => !onlyWarns);
        if (!refuses && warned.get(key)) return;
        const message = `A statement on ${tableNames} by ${declaredOr(caller)} fails the lint. ${[...problems].join('. ')}. Change it, or use @SkipLint().`;
        if (refuses) throw new DataGuardError('LINT_VIOLATION', message);
        letPass(caller, { code: 'LINT_VIOLATION', message }, names);
        warned.set(key, true);
      };
      return { acted: ['lint'], checks: [check] };
    },
  };
}

export const lint: Feature = {
  options,
  errors,
  rulesFor: { helper: { skipLint: true }, generated: { skipLint: true } },
  observed: { option: 'lint', hasDryRun: true },
  hooks: (settings, { keep }) => settings.lint && { plan: guardWith(keep(Warned)) },
};
