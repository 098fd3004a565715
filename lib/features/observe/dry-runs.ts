import type { Settings } from '../../options/schema';
import { letPass } from '../../pipeline/events';
import { tableNamesOf } from '../../pipeline/facts';
import type { Hooks } from '../../pipeline/feature';
import type { Value } from '../../pipeline/guard';
import { bind, readSql } from '../../pipeline/plan';
import type { Row } from '../../pipeline/result';
import { Runner } from '../../pipeline/runner';
import type { Sending, Statement } from '../../pipeline/statement';
import { Editor } from '../../sql/edits';
import { render } from '../../sql/render';
import { only } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';

/** The guards that judge a statement before it is sent, each with those that it builds on. */
const PLANNED = {
  tenant: [],
  env: [],
  foreignKeys: ['tenant', 'env', 'policies'],
  policies: [],
  audit: [],
  blockFullTableWrites: [],
  lint: [],
} as const;

/** One set of settings for each observed guard, without the others, so that no refusal hides another guard's. */
function dryRunSettingsOf({ observed = {}, ...settings }: Settings): Settings[] {
  const intended = Object.entries({ ...settings, ...observed });
  const off = { ...Object.fromEntries(Object.keys(PLANNED).map((name) => [name, undefined])), policies: [] };
  return Object.entries(PLANNED)
    .filter(([name]) => name in observed)
    .map(([name, needs]) => {
      const own = intended.filter(([each]) => [name, ...needs].includes(each));
      return { ...settings, ...off, dataScope: undefined, writeLimit: undefined, ...Object.fromEntries(own) };
    });
}

/** Asks the database what the write itself would have been made to ask. */
async function probe({ plan, planned, call, channel }: Sending): Promise<void> {
  for (const { condition, error } of plan.probes) {
    const script = readSql('SELECT 1', channel.dialect);
    const editor = new Editor<Value>(script);
    editor.replace(only(1), 'CASE WHEN ', ...condition, ' THEN 1 ELSE 0 END AS holds');
    const { sql, slots = [] } = render(script, editor.edits);
    const parameters = bind({ ...plan, slots, checks: [] }, { call, parameters: planned.parameters });
    const { records } = await channel.probe({ sql, parameters }, call.slot);
    if (Number(Object.values(records[0] as Row)[0]) === 0) throw error();
  }
}

/** Plans and binds each statement as the observed guards would, and reports what they would refuse. */
export class DryRuns {
  private readonly dryRuns: readonly { settings: Settings; hooks: Hooks[] }[];
  /** By the data source's own runner, as plans rest on its catalog. */
  private readonly runners = new WeakMap<Runner, Runner[]>();

  constructor(settings: Settings, hooksFor: (settings: Settings) => Hooks[]) {
    this.dryRuns = dryRunSettingsOf(settings).map((each) => ({ settings: each, hooks: hooksFor(each) }));
  }

  readonly review = (statement: Statement): Promise<void> | undefined => {
    const { sql, call, channel } = statement;
    if (call.rules.unguarded) return undefined;
    const runners = this.runners.get(call.runner) ?? this.dryRuns.map(({ hooks }) => new Runner(hooks));
    this.runners.set(call.runner, runners);
    const rules = { ...call.rules, writeLimit: undefined };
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
        const prepared = runner.prepare({ ...statement, call: { ...call, rules, settings, runner } });
        if (prepared instanceof Promise || prepared.plan.probes.length > 0)
          return Promise.resolve(prepared)
            .then(probe)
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
