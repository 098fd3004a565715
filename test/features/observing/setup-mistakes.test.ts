import { DataGuard, DataScope } from 'nestjs-data-guard';
import { describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

const AGENT = { tenantId: 1, userId: 5, deptId: 1, scopes: [{ type: 'dept' }] };
const ON = { tenant: true, env: { current: 'prod' } };

describe.each(databases)('a mistake in set-up, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE agent (id INT PRIMARY KEY, tenant_id INT, create_id INT)',
      'CREATE TABLE ticket (id INT PRIMARY KEY, tenant_id INT, env VARCHAR(9), dept_id INT, create_id INT)',
      `CREATE TABLE reply (id INT, ticket_id INT, agent_id INT,
        FOREIGN KEY (ticket_id) REFERENCES ticket (id), FOREIGN KEY (agent_id) REFERENCES agent (id))`,
      "INSERT INTO ticket VALUES (1, 1, 'prod', 1, 5), (2, 1, 'prod', 2, 6)",
    ],
  });
  const warnings = () => t.guard.report()[0].warnings.map(({ kind, tables }) => `${kind} ${tables}`);
  const read = (principal, scope = {}, table = 'ticket') =>
    t.as(principal, () => under(DataScope(scope), async () => ids(await t.query(`SELECT id FROM ${table}`))));

  it('is none where all fits', async () => {
    await t.use({ ...ON, slowQuery: { parameters: true, thresholdMs: 600_000 } });
    expect([await read(AGENT), await read({ ...AGENT, scopes: [] }), warnings(), logged(/./)]).toEqual([
      [1],
      [],
      [],
      [],
    ]);
  });

  it('is a guard that is off while tables have its column', async () => {
    vi.stubEnv('DATA_GUARD_ENV_CURRENT', '');
    await t.use({ sharedTables: ['agent'] });
    vi.unstubAllEnvs();
    await t.guard.attach(t.dataSource);
    expect(logged(/but that guard is off: ticket\. .*DATA_GUARD_(TENANT_ENABLED|ENV_CURRENT)/)).toHaveLength(2);
    expect(warnings()).toEqual(['tenantOff ticket', 'envOff ticket']);
    await t.use({ ...ON, tenant: { enabled: false, column: 'agentId' } });
    expect(warnings()).toEqual(['tenantOff reply']);
  });

  it('is a job without scopes, which sends an event each time', async () => {
    const events = [];
    await t.use({ ...ON, onEvent: (event) => event.type === 'warning' && events.push(event) });
    expect([await read({ tenantId: 1 }), await read({ tenantId: 1 })]).toEqual([[], []]);
    const event = { kind: 'noScopes', tables: ['ticket'], context: { principal: { tenantId: 1 } } };
    expect(events).toMatchObject([event, event]);
    expect([logged(/no scopes.*type: 'all'/).length, warnings()]).toEqual([1, ['noScopes ticket']]);
  });

  it.each([
    ['deptColumn', 'dept', 'self'],
    ['ownerColumn', 'self', 'dept'],
  ])('is a misspelt %s, which is refused where it is needed', async (option, needing, other) => {
    const having = (...types) => ({ ...AGENT, scopes: types.map((type) => ({ type })) });
    await t.use({ ...ON, dataScope: { [option]: 'misspelt' } });
    expect([logged(new RegExp(`dataScope.${option} names "misspelt"`)).length, warnings()]).toEqual([
      1,
      ['scopeColumn '],
    ]);
    for (const scope of [{}, { tables: ['ticket'] }]) {
      await expectRefusal(read(having(needing), scope), 'SCOPE_MISCONFIGURED', /"misspelt"/);
      await expectRefusal(read(having(needing, other), scope), 'SCOPE_MISCONFIGURED');
      expect([await read(having(other), scope), await read(having('all'), scope)]).toEqual([[1], [1, 2]]);
    }
    await t.use(ON);
    await expectRefusal(read(having(needing), { [option]: 'misspelt' }), 'SCOPE_MISCONFIGURED', /of @DataScope/);
  });

  it('is a table that lacks the column which others have', async () => {
    await t.use(ON);
    expect([await read(AGENT, {}, 'agent'), warnings()]).toEqual([[], ['scopeColumn agent']]);
  });

  it('is a table with several owning keys, until one is chosen', async () => {
    await t.use({ ...ON, foreignKeys: true });
    expect(logged(/several owning keys: reply \(\w+_id\) \(\w+_id\).*parents: \{ reply: \['\w+_id'\] \}/)).toHaveLength(
      1,
    );
    expect(warnings()).toEqual(['severalOwners reply', 'scannedWhole reply']);
    await t.use({ ...ON, foreignKeys: { enabled: true, parents: { reply: ['ticket_id'] } } });
    expect(warnings()).toEqual([]);
  });

  const owned = { enabled: true, parents: { reply: ['ticket_id'] } };

  it.each([
    ['sharedAnyway agent', { tenant: { columns: { agent: 'id' } }, sharedTables: ['agent'] }, /tenant\.columns/],
    ['sharedAnyway reply', { foreignKeys: owned, sharedTables: ['reply'] }, /foreignKeys\.parents/],
    ['sharedAnyway reply', { foreignKeys: owned, sharedTables: ['ticket'] }, /foreignKeys\.parents/],
    ['scopeNeedsKeys reply', { dataScope: { inherit: true } }, /dataScope\.inherit does not reach/],
    ['optionCancelled ', { foreignKeys: { parents: owned.parents } }, /inherit is off/],
    [
      'optionCancelled ',
      { tenant: false, env: false, foreignKeys: true, sharedTables: ['agent', 'ticket'] },
      /nothing to pass on/,
    ],
    ['optionCancelled ', { preparedStatements: true, marking: { requestId: true } }, /prepares nothing/],
    ['optionCancelled ', { resultSize: { breaker: true, reportOnly: true } }, /never opens/],
    ['optionCancelled ', { resultSize: { allow: ['Export.all'], deny: ['Export.*'] } }, /for Export\.all/],
    [
      'optionCancelled ',
      { slowQuery: { parameters: true }, queryLog: { enabled: false, redact: ['iban'] } },
      /redact hides nothing/,
    ],
  ])('is an option that another cancels: %s for %j', async (warning, options, message) => {
    await t.use({ ...ON, ...options });
    expect([warnings(), logged(message).length]).toEqual([[warning], 1]);
  });
});

describe.each(databases)('a scope whose columns no table has, on $name', (database) => {
  const t = useDatabase(database, { schema: ['CREATE TABLE ticket (id INT, department_id INT)'] });

  it('is said to narrow nothing', async () => {
    await t.use();
    await t.as(AGENT, () => under(DataScope(), () => t.query('SELECT id FROM ticket')));
    expect(logged(/narrows nothing, as no table has "dept_id" or "create_id"/)).toHaveLength(1);
  });
});

describe('a list of environments', () => {
  const allowed = ['prod', 'pre'];

  it('takes those that it has', () => {
    expect(() => new DataGuard({ env: { allowed, current: 'pre', alsoSees: ['prod', 'all'] } })).not.toThrow();
  });

  it.each([
    [{ current: 'prdo' }, /env\.current.*"prdo".*prod, pre/],
    [{ current: 'pre', alsoSees: ['prdo'] }, /env\.alsoSees.*"prdo"/],
    [{}, /env\.current.*is needed/],
  ])('stops start-up on %j', (env, message) => {
    expect(() => new DataGuard({ env: { allowed, ...env } })).toThrow(message);
  });
});
