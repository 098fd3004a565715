import type { Settings } from '../../options/schema';
import { letPass } from '../../pipeline/events';
import { tableNamesOf } from '../../pipeline/facts';
import type { Hooks } from '../../pipeline/feature';
import { askProbes } from '../../pipeline/probes';
import { Runner } from '../../pipeline/runner';
import type { Runtime } from '../../pipeline/runtime';
import type { Statement } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import { allFilters, hidesRows } from '../row-filter/in-force';
import { observablesOf, observedOf, switchedOff } from './in-force';

interface DryRun {
  readonly settings: Settings;
  readonly hooks: Hooks[];
}

/** One for each observed guard, without the others, so that no refusal hides another guard's. */
function dryRunsOf({ observed = {}, ...settings }: Settings, runtime: Runtime): DryRun[] {
  const { features } = runtime;
  const intended: Settings = { ...settings, ...observed };
  const guards = observablesOf(features)
    .filter(({ hasDryRun }) => hasDryRun)
    .map(({ option }) => option);
  const filters = allFilters(runtime);
  const hiding = filters.filter((filter) => hidesRows(filter) && !filter.askedBy).map(({ name }) => name);
  // The others go by a statement's result.
  const planning = features.filter((feature) => observedOf(feature)?.hasDryRun ?? !feature.observed);
  return guards
    .filter((option) => option in observed)
    .map((option) => {
      const own = [option, ...(filters.some(({ name, passesOn }) => passesOn && name === option) ? hiding : [])];
      const others = [...guards, ...filters.map(({ name }) => name)].filter((each) => !own.includes(each));
      const alone = Object.assign({ ...intended }, ...others.map((each) => switchedOff(intended, each))) as Settings;
      return { settings: alone, hooks: planning.flatMap((feature) => feature.hooks?.(alone, runtime) ?? []) };
    });
}

/** Plans and binds each statement as the observed guards would, and reports what they would refuse. */
export class DryRuns {
  private readonly dryRuns: readonly DryRun[];
  /** By the data source's own runner, as plans rest on its catalog. */
  private readonly runners = new WeakMap<Runner, Runner[]>();

  constructor(settings: Settings, runtime: Runtime) {
    this.dryRuns = dryRunsOf(settings, runtime);
  }

  readonly review = (statement: Statement): Promise<void> | undefined => {
    const { sql, call, channel } = statement;
    if (call.rules.unguarded) return undefined;
    const runners = this.runners.get(call.runner) ?? this.dryRuns.map(({ hooks }) => new Runner(hooks));
    this.runners.set(call.runner, runners);

    const seen = new Set<string>();
    const note = (error: unknown): void => {
      // Whatever else went wrong is no reason to fail a statement that the guard is only watching.
      if (!(error instanceof DataGuardError) || seen.has(error.code)) return;
      seen.add(error.code);
      const facts = call.runner.factsIfReadable(sql, channel.dialect);
      letPass(call, error, facts ? tableNamesOf(facts) : []);
    };
    const attempt = (at: number): Promise<void> | undefined => {
      if (at === runners.length) return undefined;
      const [runner, { settings }] = [runners[at], this.dryRuns[at]];
      try {
        const prepared = runner.prepare({ ...statement, call: { ...call, settings, runner } });
        if (prepared instanceof Promise || prepared.plan.probes.length > 0)
          return Promise.resolve(prepared)
            .then(askProbes)
            .catch(note)
            .then(() => attempt(at + 1));
      } catch (error) {
        note(error);
      }
      return attempt(at + 1);
    };
    return attempt(0);
  };
}
