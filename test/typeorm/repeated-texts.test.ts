import { SkipLint } from 'nestjs-data-guard';
import pg from 'pg';
import { afterEach, beforeAll, expect, it, vi } from 'vitest';
import { describeOn, where } from '../support/databases';
import { range, useDatabase } from '../support/harness';

class Callers {
  @SkipLint() first(work) {
    return work();
  }

  @SkipLint() second(work) {
    return work();
  }
}

describeOn(where(({ name }) => name === 'postgres'))('a text that is sent again on $name', (database) => {
  const t = useDatabase(database);
  const callers = new Callers();
  const ask = async (caller, value, label = 'żółw 🐢') =>
    (
      await callers[caller](() => t.query(`SELECT current_query() AS sql, '${label}' AS label, ? AS value`, [value]))
    )[0];
  const warmUp = async () => {
    for (const n of range(3)) await ask('first', n);
  };

  beforeAll(() => t.use());
  afterEach(() => void vi.restoreAllMocks());

  it.each(['żółw 🐢', 'x'.repeat(5000)])(
    "reaches the server with its own caller's comment and values (%#)",
    async (label) => {
      const turns = ['first', 'first', 'first', 'second', 'first', 'second', 'second', 'second', 'first'];
      const expected = turns.map((caller, at) => [caller, label, `${at}`]);
      const seen = ({ sql, label, value }) => [/Callers\.(\w+)/.exec(sql)[1], label, value];
      const inTurn = [];
      for (const [at, caller] of turns.entries()) inTurn.push(await ask(caller, at, label));
      expect(inTurn.map(seen)).toEqual(expected);
      expect((await Promise.all(turns.map((caller, at) => ask(caller, at, label)))).map(seen)).toEqual(expected);
    },
  );

  it('is the one that instrumentation has made of it', async () => {
    await warmUp();
    const { query } = pg.Client.prototype;
    vi.spyOn(pg.Client.prototype, 'query').mockImplementation(function (given, ...rest) {
      return query.call(this, Object.assign(given, { text: `${given.text} /* traced */` }), ...rest);
    });
    expect((await ask('first', 1)).sql).toMatch(/traced \*\/$/);
  });

  it("passes a later patch of pg's parse()", async () => {
    await warmUp();
    const spy = vi.spyOn(pg.Connection.prototype, 'parse');
    const { sql } = await ask('first', 1);
    expect(spy.mock.calls.map(([{ text }]) => text)).toEqual([sql]);
  });

  it('gets its connection through a later patch of the driver', async () => {
    await warmUp();
    const spy = vi.spyOn(Object.getPrototypeOf(t.dataSource.driver), 'obtainMasterConnection');
    await ask('first', 1);
    expect(spy).toHaveBeenCalledOnce();
  });

  it('leaves its connection usable after a value that pg cannot bind', async () => {
    await warmUp();
    await expect(ask('first', { toPostgres: () => JSON.parse('') })).rejects.toThrow(/JSON/);
    expect((await ask('first', 2)).value).toBe('2');
  });
});
