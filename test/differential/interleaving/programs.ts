import fc from 'fast-check';

/**
 * A program is a few callers that run at once, each on tables of its own. A caller's steps follow one another, and
 * each is one request. So whatever the timing, there is one right outcome for every step, and one right set of rows.
 */
export const LANES = 3;

/** Each is one statement, and so can stand in a burst. */
const SINGLE = ['fold', 'foldByKey', 'foldBuilt', 'log', 'log', 'logBuilt', 'read', 'readEntities', 'sweep'];
const SAVES = ['saveNew', 'saveOld'];
const FAILING = ['duplicate', 'badValue'];

class Maker {
  private at = 0;
  private serial = 0;

  constructor(
    private readonly choices: number[],
    private readonly database,
  ) {}

  private int = (below) => this.choices[this.at++ % this.choices.length] % below;
  private chance = (oneIn) => this.int(oneIn) === 0;
  private pick = (...options) => options.filter(Boolean)[this.int(options.filter(Boolean).length)];
  private some = (least, most, make) => Array.from({ length: least + this.int(most - least + 1) }, make);
  private op = (...kinds) => ({ type: 'op', kind: this.pick(...kinds), id: ++this.serial });

  program() {
    const features = this.features();
    const callers = this.some(1, LANES, () => undefined);
    // On SQLite, a transaction that is begun by hand is every caller's.
    const mayBeManual = this.database.dialect !== 'sqlite' || callers.length === 1;
    return { features, callers: callers.map(() => this.some(2, 4, () => this.request(mayBeManual))) };
  }

  private features() {
    const on = (name) => [name, this.chance(2)];
    const names = ['tenant', 'dataScope', 'writeLimit', 'timeout', 'preparedStatements', 'budget', 'audit', 'cached'];
    return {
      ...Object.fromEntries([...names, 'foreignKeys', 'interceptor', 'subscriber'].map(on)),
      observe: this.chance(3),
      coldCatalog: this.chance(4),
      onEvent: this.chance(4),
      /** Milliseconds, taken in turn by every callback. Below zero is no wait at all, and zero one turn of the loop. */
      delays: this.some(3, 7, () => [-1, -1, 0, 0, 0, 0, 1, 2][this.int(8)]),
    };
  }

  private request(mayBeManual) {
    const { dialect } = this.database;
    const transaction = (style) => () => ({ type: 'transaction', style, steps: this.block(0, style) });
    return this.pick(
      () => this.op(...SINGLE, ...SAVES, ...FAILING, dialect !== 'mariadb' && 'breakPledges'),
      () => ({ type: 'session', steps: this.some(1, 2, () => this.burst(true)) }),
      transaction('callback'),
      transaction('callback'),
      mayBeManual && transaction('manual'),
    )();
  }

  /** With `all`, the step is over at the first failure, while the other statements are still on their way. */
  private burst(mayFail) {
    const ops = this.some(2, 4, () => this.op(...SINGLE));
    if (mayFail && this.chance(3)) {
      const { dialect } = this.database;
      ops.splice(this.int(ops.length), 0, this.op(...FAILING, dialect !== 'mariadb' && 'breakPledges'));
    }
    return { type: 'burst', ops, wait: this.pick('all', 'allSettled'), throws: mayFail && this.chance(4) };
  }

  private block(depth, style) {
    const steps = this.some(1, 3, () =>
      this.pick(
        () => this.op(...SINGLE, ...SAVES),
        () => ({ ...this.burst(false), wait: 'allSettled' }),
        () => ({ type: 'saves', ops: this.some(2, 3, () => this.op('saveNew')) }),
        depth < 2 && (() => ({ type: 'transaction', style: 'callback', steps: this.block(depth + 1, 'callback') })),
      )(),
    );
    return this.chance(2) ? steps : [...steps, ...this.ending(depth, style)];
  }

  private ending(depth, style) {
    const { dialect, isServer } = this.database;
    const branch = () => this.some(2, 3, () => this.op('fold', 'log', 'logBuilt', 'read', ...SAVES));
    return this.pick(
      () => [{ ...this.burst(true), wait: 'all', throws: true }],
      () => [this.burst(true)],
      () => [this.op(...FAILING)],
      (style === 'callback' || dialect !== 'sqlite') && (() => [{ type: 'race', ops: branch(), ms: this.int(4) }]),
      dialect !== 'mariadb' && (() => [this.op('breakPledges')]),
      isServer && depth === 0 && (() => [{ type: 'kill' }, this.burst(false)]),
      isServer &&
        (() => [{ type: 'stall', by: this.pick('guard', dialect === 'postgres' && depth === 0 && 'driver') }]),
    )();
  }
}

export function programsFor(database, count, seed) {
  const choices = fc.array(fc.noBias(fc.nat()), { minLength: 400, maxLength: 400 });
  return fc.sample(choices, { numRuns: count, seed }).map((each) => new Maker(each, database).program());
}
