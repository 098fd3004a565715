import { Inject, Injectable } from '@nestjs/common';
import { DataGuardModule } from 'nestjs-data-guard';
import { DataSource, Repository } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databases, describeOn, servers } from '../support/databases';
import { AGENT, HELPDESK, REPOSITORY_CHECKS, Ticket, TICKETS } from '../support/helpdesk';
import { logged } from '../support/logs';
import { typeorm, useApps, useFreshDatabases } from '../support/nest';

@Injectable()
class Tickets extends Repository<Ticket> {
  constructor(@Inject(DataSource) dataSource: DataSource) {
    super(Ticket, dataSource.createEntityManager());
  }
}

@Injectable()
class Desk {
  readonly tickets;
  constructor(@Inject(DataSource) dataSource: DataSource) {
    this.tickets = dataSource.createEntityManager().getRepository(Ticket).extend({});
  }
}

describe.each(databases)('a custom repository in Nest, on $name', (database) => {
  const fresh = useFreshDatabases(database);
  const startApp = useApps();

  it("is guarded as TypeOrmModule's own are", async () => {
    const { app, guard, dataSource } = await startApp({
      imports: [
        typeorm({ ...(await fresh()), entities: HELPDESK.entities }),
        DataGuardModule.forRoot(HELPDESK.options),
      ],
      providers: [Tickets, Desk],
    });
    const raw = (sql) => guard.unguarded('test', () => dataSource.query(sql));
    const column = async (sql) => (await raw(sql)).map((row) => Number(Object.values(row)[0]) || Object.values(row)[0]);
    for (const tickets of [app.get(Tickets), app.get(Desk).tickets]) {
      for (const check of Object.values(REPOSITORY_CHECKS)) {
        for (const sql of TICKETS) await raw(sql);
        await guard.runAs(AGENT, () => check(tickets, column));
      }
    }
    expect(logged(/made before the guard/)).toEqual([]);
  });
});

describeOn(servers)("a provider's factory on $name", (database) => {
  const fresh = useFreshDatabases(database);
  const startApp = useApps();

  it('finishes the work that it has begun before the guard', async () => {
    async function seed(dataSource) {
      const runner = dataSource.createQueryRunner();
      for (const sql of TICKETS) await runner.query(sql);
      return runner.query('SELECT id FROM ticket').finally(() => runner.release());
    }
    const { app } = await startApp({
      imports: [
        typeorm({ ...(await fresh()), entities: HELPDESK.entities }),
        DataGuardModule.forRoot(HELPDESK.options),
      ],
      providers: [{ provide: 'seeded', inject: [DataSource], useFactory: seed }],
    });
    expect(app.get('seeded')).toHaveLength(4);
  });
});
