import { DataGuard, DataScope } from 'nestjs-data-guard';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { under } from '../../support/harness';
import { lanes, MOST_ROWS } from './lanes';

const LOGGED = /^INSERT INTO \W?log_(\d)/;

/** Puts a guard with the program's features on the data source, and gives what a `Caller` needs of it. */
export async function guarded(dataSource, features) {
  let turn = 0;
  const dawdle = () => {
    const ms = features.delays[turn++ % features.delays.length];
    return ms < 0 ? undefined : ms === 0 ? nextTurn() : pause(ms);
  };
  const callers = new Map();
  /** What it gets does not matter: its transaction may have failed, or its runner be gone. */
  const lookAround = (target) => target?.query('SELECT id FROM dept').catch(() => undefined);

  async function intercept({ context }, next) {
    const caller = callers.get(context.principal?.userId);
    await dawdle();
    // The statement may be a helper's, on another runner, and a pool of one has no connection for both.
    const mayLook = dataSource.options.poolSize > 1 || caller?.runner?.databaseConnection || !dataSource.driver.master;
    if (turn % 3 === 0 && mayLook) await lookAround(caller?.runner);
    const outcome = await next();
    await dawdle();
    return outcome;
  }

  async function descendantsOf() {
    await dawdle();
    return (await dataSource.query('SELECT id FROM dept')).map(({ id }) => id);
  }

  const subscriber = {
    async beforeQuery({ query, queryRunner }) {
      if (!/^(UPDATE|INSERT INTO \W?log)/.test(query)) return;
      await dawdle();
      await lookAround(queryRunner);
    },
    async afterQuery({ query, parameters, success, queryRunner }) {
      const lane = success && LOGGED.exec(query)?.[1];
      if (!lane) return;
      await dawdle();
      // On SQLite a builder puts numbers in the text.
      const id = /VALUES \((\d+)/.exec(query)?.[1] ?? parameters[0];
      await queryRunner.query(`INSERT INTO heard_${lane} VALUES (${id})`);
    },
  };

  const asides = [];
  const guard = new DataGuard({
    tenant: features.tenant || features.foreignKeys,
    foreignKeys: features.foreignKeys,
    dataScope: { descendantsOf },
    writeLimit: features.writeLimit && { rows: MOST_ROWS },
    timeout: features.timeout,
    preparedStatements: features.preparedStatements,
    budget: features.budget,
    audit: features.audit,
    observe: features.observe,
    interceptors: features.interceptor ? [{ intercept }] : [],
    ...(features.coldCatalog && { catalog: { refreshMs: 1 } }),
    ...(features.onEvent && { onEvent: () => asides.push(lookAround(dataSource)) }),
  });
  await guard.attach(dataSource);
  if (features.subscriber) dataSource.subscribers.push(subscriber);

  return {
    limitsTime: !features.observe,
    /** Each request has its own principal, and so asks for its departments. */
    asRequest(caller, work) {
      callers.set(caller.lane, caller);
      const cached = features.cached ? () => guard.cached({ ttl: 60_000 }, work) : work;
      const scope = DataScope({ tables: lanes.map((lane) => `cell_${lane}`) });
      const principal = { tenantId: 1, userId: caller.lane, deptId: 1, scopes: [{ type: 'deptAndChildren' }] };
      return guard.runAs(principal, features.dataScope ? () => under(scope, cached) : cached);
    },
    /** Takes the callbacks away, and gives the means to look at the rows. */
    async finish() {
      await Promise.all(asides);
      if (features.subscriber) dataSource.subscribers.splice(dataSource.subscribers.indexOf(subscriber), 1);
      guard.close();
      const idle = new DataGuard();
      await idle.attach(dataSource);
      idle.close();
      return (work) => idle.unguarded('test', work);
    },
  };
}
