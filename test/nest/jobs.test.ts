import { BullModule, getQueueToken, OnWorkerEvent, Processor, WorkerHost } from '@nestjs/bullmq';
import { Inject, Injectable } from '@nestjs/common';
import { Cron, Interval, ScheduleModule } from '@nestjs/schedule';
import { DataGuardModule, RunAs, SkipTenant } from 'nestjs-data-guard';
import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { range, under } from '../support/harness';
import { logged } from '../support/logs';
import { titlesIn, typeorm, useApps } from '../support/nest';

const startApp = useApps();
async function start(imports, providers) {
  const started = await startApp({
    imports: [DataGuardModule.forRoot({ tenant: true }), typeorm(), ...imports],
    providers,
  });
  await started.seed();
  return started;
}

it.skipIf(!process.env.TEST_REDIS_URL)('runs each job of @nestjs/bullmq as its own tenant', async () => {
  const name = randomUUID();
  const seen = [];
  const failures = [];

  @RunAs((job) => job.data.principal)
  @Processor(name, { concurrency: 5 })
  class Shipping extends WorkerHost {
    constructor(@Inject(DataSource) private dataSource) {
      super();
    }
    async process(job) {
      seen[job.data.n] = await this.titles();
    }
    titles() {
      return titlesIn(this.dataSource);
    }
    onModuleInit() {}
    @OnWorkerEvent('drained') drained() {}
    @OnWorkerEvent('failed') failed(_job, error) {
      failures.push(error.code);
    }
  }

  const { hostname: host, port, password } = new URL(process.env.TEST_REDIS_URL);
  const connection = { host, port: Number(port || 6379), password: decodeURIComponent(password) };
  const { app } = await start([BullModule.forRoot({ connection }), BullModule.registerQueue({ name })], [Shipping]);
  const queue = app.get(getQueueToken(name));
  await queue.addBulk(range(20, (n) => ({ name: 'ship', data: { n, principal: { tenantId: 1 + (n % 2) } } })));
  await queue.add('ship', { n: 0 });
  await expect.poll(() => seen.filter(Boolean).length + failures.length, { timeout: 20_000 }).toBe(21);
  await queue.obliterate({ force: true });
  expect([seen.slice(1), failures]).toEqual([range(20, (n) => [n % 2 ? 'two' : 'one']), ['TENANT_MISSING']]);
  expect(logged(/TENANT_MISSING.* At titlesIn \(test\/support\/nest\.ts:\d+\)/)).toHaveLength(1);
});

it('runs the jobs of @nestjs/schedule, with the decorators in either order', async () => {
  const seen = {};

  @Injectable()
  class Nightly {
    constructor(@Inject(DataSource) private dataSource) {}
    @Cron('* * * * * *') @RunAs(() => ({ tenantId: 1 })) async cron() {
      seen.cron = await titlesIn(this.dataSource);
    }
    @RunAs(async () => ({ tenantId: 2 })) @Interval(50) async interval() {
      seen.interval = await titlesIn(this.dataSource);
    }
  }

  await start([ScheduleModule.forRoot()], [Nightly]);
  await expect.poll(() => seen, { timeout: 20_000 }).toEqual({ cron: ['one'], interval: ['two'] });
});

it("runs an event's handler as the event's principal, whoever emits it", async () => {
  const outcomes = [];

  @Injectable()
  @RunAs(() => ({ tenantId: 1 }))
  class Handlers {
    fallback = undefined;
    constructor(@Inject(DataSource) private dataSource) {}
    @RunAs(function (event) {
      return event.by ?? this.fallback;
    })
    async paid() {
      outcomes.push(await titlesIn(this.dataSource).catch(({ code }) => code));
    }
  }

  const { app, guard } = await start([], [Handlers]);
  const events = new EventEmitter().on('paid', (event) => app.get(Handlers).paid(event));
  const emit = (event) => guard.runAs({ tenantId: 1 }, () => under(SkipTenant(), () => events.emit('paid', event)));
  for (const [at, event] of [{ by: { tenantId: 2 } }, {}].entries()) {
    emit(event);
    await expect.poll(() => outcomes.length).toBe(at + 1);
  }
  expect(outcomes).toEqual([['two'], 'TENANT_MISSING']);
  expect(() => RunAs({ tenantId: 1 })).toThrow(/@RunAs\(\) takes a function/);
});

it('runs an event as its own principal, when a handler of the same class has emitted it', async () => {
  const events = new EventEmitter();
  const seen = [];

  @Injectable()
  @RunAs(({ tenantId }) => ({ tenantId }))
  class Handlers {
    constructor(@Inject(DataSource) private dataSource) {}
    ordered() {
      events.emit('notify', { tenantId: 2 });
    }
    async notify() {
      seen.push(await titlesIn(this.dataSource));
    }
  }

  const handlers = (await start([], [Handlers])).app.get(Handlers);
  events.on('notify', (event) => handlers.notify(event));
  handlers.ordered({ tenantId: 1 });
  await expect.poll(() => seen).toEqual([['two']]);
});
