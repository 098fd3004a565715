import { Controller, createParamDecorator, Get, Inject, Logger, Param } from '@nestjs/common';
import { DataGuard, DataGuardModule, SkipTenant } from 'nestjs-data-guard';
import { EventEmitter, once } from 'node:events';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as pause } from 'node:timers/promises';
import { Column, DataSource, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';
import { range } from '../support/harness';
import { principal, startApp, typeorm } from '../support/nest';
import { runningCount, sleep } from '../support/slow';

const TENANTS = 100;
const CONCURRENCY = 200;

/** `owner` repeats the tenant in a column that the guard knows nothing of. */
@Entity('entry')
class Entry {
  @PrimaryGeneratedColumn() id: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('int') owner: number;
  @Column('int') writer: number;
}

const EXPECTED_STATUS = {
  list: 200,
  raw: 200,
  insert: 200,
  update: 200,
  transaction: 200,
  bypass: 200,
  broken: 500,
  trespass: 403,
};
const ROUTES = Object.keys(EXPECTED_STATUS);

const Tenant = createParamDecorator((_data, context) => principal(context).tenantId);

function controller() {
  @Controller()
  class Entries {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get('list') list() {
      return this.dataSource.manager.find(Entry, { take: 5 });
    }
    @Get('raw') raw() {
      return this.dataSource.query(
        'SELECT a.owner, b.owner AS writer FROM entry a LEFT JOIN entry b ON b.id <= a.id LIMIT 5',
      );
    }
    @Get('insert') async insert(@Tenant() owner) {
      return [await this.dataSource.manager.save(Entry, { owner, writer: owner })];
    }
    @Get('update') async update(@Tenant() writer) {
      await this.dataSource.query(`UPDATE entry SET writer = ${writer} WHERE id <= ${TENANTS}`);
      return [];
    }
    @Get('transaction') transaction(@Tenant() owner) {
      return this.dataSource.transaction(async (manager) => {
        await manager.insert(Entry, { owner, writer: owner });
        return manager.find(Entry, { take: 5 });
      });
    }
    @Get('bypass') async bypass() {
      return (await this.everyone()).length === TENANTS ? this.list() : [{ owner: 'the bypass failed' }];
    }
    @Get('broken') broken() {
      return this.dataSource.transaction((manager) => manager.query('SELECT missing FROM entry'));
    }
    @Get('trespass') trespass(@Tenant() owner) {
      return this.dataSource.manager.insert(Entry, { tenantId: owner + 1, owner, writer: owner });
    }
    @Get('slow/:n') slow(@Param('n') n) {
      const { type: dialect } = this.dataSource.options;
      return this.dataSource.query(`SELECT ${sleep({ dialect }, 600)} AS slow_${n} FROM entry LIMIT 1`);
    }
    @SkipTenant() everyone() {
      return this.dataSource.query(`SELECT id FROM entry WHERE id <= ${TENANTS}`);
    }
  }
  return Entries;
}

/** An application with a pool of 5, and the means to load it on loopback and to audit what happened. */
export async function startTraffic(connection, guardOptions = {}) {
  const { app } = await startApp({
    imports: [
      typeorm({ ...connection, entities: [Entry], poolSize: 5, poolErrorHandler: () => {} }),
      DataGuardModule.forRoot({ tenant: true, principal, ...guardOptions }),
    ],
    controllers: [controller()],
  });
  Logger.overrideLogger(false);
  const [url, dataSource, guard] = [await app.getUrl(), app.get(DataSource), app.get(DataGuard)];
  await guard.unguarded('test', () =>
    dataSource.manager.insert(
      Entry,
      range(TENANTS, (n) => ({ tenantId: n, owner: n, writer: n })),
    ),
  );
  const tally = { answered: 0, unexpected: 0, foreignRows: 0, unguardedStatements: 0, slowReadsSent: 0 };
  const sending = new EventEmitter().setMaxListeners(CONCURRENCY);
  const beforeQuery = ({ query }) => {
    if (/\bentry\b/.test(query) && !/tenant_id|Entries\.everyone/.test(query)) tally.unguardedStatements++;
    const [slowRead] = /slow_\d+/.exec(query) ?? [];
    if (!slowRead) return;
    tally.slowReadsSent++;
    sending.emit(slowRead);
  };
  dataSource.subscribers.push({ beforeQuery });
  const agent = new Agent({ keepAlive: true });

  async function one(n) {
    const [route, tenant] = [ROUTES[n % ROUTES.length], 1 + (Math.floor(n / 3) % TENANTS)];
    const response = await new Promise((resolve, reject) =>
      get(`${url}/${route}`, { agent, headers: { 'x-tenant': tenant } }, resolve).on('error', reject),
    );
    const body = await json(response);
    tally[response.statusCode === EXPECTED_STATUS[route] ? 'answered' : 'unexpected']++;
    if (Array.isArray(body))
      tally.foreignRows += body.filter(({ owner, writer }) => owner !== tenant || writer !== tenant).length;
  }

  /** Half leave once the read is on the server; the others at any time, as when it waits for a connection. */
  async function hangUp(n) {
    const request = get(`${url}/slow/${n}`, { agent: false, headers: { 'x-tenant': 1 } }).on('error', () => {});
    await (n % 20 === 0 ? once(sending, `slow_${n}`) : pause(n % 700));
    request.destroy();
  }

  return {
    dataSource,
    tally,
    /** With `hangsUp`, every tenth client asks for a slow read and leaves. */
    async send(count, hangsUp = false) {
      let next = 0;
      await Promise.all(
        range(CONCURRENCY, async () => {
          while (next < count) await (hangsUp && next % 10 === 0 ? hangUp : one)(next++);
        }),
      );
    },
    slowReadsRunning: () => runningCount({ dialect: connection.type }, (sql) => dataSource.query(sql)),
    misplacedRows: () =>
      guard.unguarded('test', () =>
        dataSource.query('SELECT id FROM entry WHERE owner <> tenant_id OR writer <> tenant_id'),
      ),
    /** Connections that have been taken from the pool and not given back. */
    borrowed() {
      const { master, pool } = dataSource.driver;
      return master ? master.totalCount - master.idleCount : pool._allConnections.length - pool._freeConnections.length;
    },
    async stop() {
      agent.destroy();
      await app.close();
    },
  };
}
