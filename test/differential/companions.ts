import fc from 'fast-check';
import { DataScope } from 'nestjs-data-guard';
import { under } from '../support/harness';

const ALL_ROWS = { name: 'all', appliesTo: () => true, where: () => '1 = ?', values: () => [1] };

/** Options that must change no result, alone or together. */
const OPTIONS = {
  preparedStatements: { preparedStatements: true },
  timeout: { timeout: { ms: 100_000 } },
  budget: { budget: { statements: 1e6, repeats: 1e6 } },
  writeLimit: { writeLimit: { rows: 1e6 } },
  observed: { lint: true, observe: ['lint'] },
  marking: { marking: { requestId: true } },
  slowQuery: { slowQuery: { thresholdMs: 100_000 } },
  interceptor: { interceptors: [{ intercept: async (_query, next) => await next() }] },
  onEvent: { onEvent: () => undefined },
  policy: { policies: [ALL_ROWS] },
};

const SWITCHES = [...Object.keys(OPTIONS), 'cached', 'scopeInherits', 'scopeIsNested'];
const combinations = fc.record(Object.fromEntries(SWITCHES.map((name) => [name, fc.boolean()])));
const UNRELATED = DataScope({ alias: 'no_such_alias' });

/** A random set of features, to run beside those that an oracle is about. */
export function companionsFor(seed, chosen = {}) {
  const on = { ...fc.sample(fc.noBias(combinations), { seed, numRuns: 1 })[0], ...chosen };
  const names = SWITCHES.filter((name) => on[name]);
  return {
    names: names.join(),
    scopeInherits: on.scopeInherits,
    options: Object.assign({ dataScope: { inherit: on.scopeInherits } }, ...names.map((name) => OPTIONS[name])),
    /** Runs work under the scope, if there is one. A scope for another table inside it must lift nothing. */
    around(guard, scope, work) {
      const scopes = !scope ? [] : on.scopeInherits && on.scopeIsNested ? [scope, UNRELATED] : [scope];
      return under(scopes, on.cached ? () => guard.cached({ ttl: 60_000 }, work) : work);
    },
  };
}
