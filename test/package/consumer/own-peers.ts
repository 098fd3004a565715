// An application that uses prom-client and nestjs-cls itself.
import { Controller, Get, Module } from '@nestjs/common';
import { ClsModule } from 'nestjs-cls';
import { DataGuard } from 'nestjs-data-guard';
import { register } from 'prom-client';
import { AppModule, serving } from './app.js';

@Controller('sql')
class SqlController {
  constructor(private readonly guard: DataGuard) {}

  onModuleInit() {
    this.guard.configure({ marking: { requestId: true } });
  }

  @Get()
  async show() {
    return (await this.guard.explainAsync('SELECT 1')).sql;
  }
}

@Module({
  imports: [
    ClsModule.forRoot({ middleware: { mount: true, generateId: true, idGenerator: () => 'own-id' } }),
    AppModule,
  ],
  controllers: [SqlController],
})
class OwnPeersModule {}

/** Whether the guard has the application's request id, and the application's registry the guard's metrics. */
export const shared = (): Promise<unknown> =>
  serving(OwnPeersModule, async (url) => ({
    requestId: (await (await fetch(`${url}/sql`)).text()).includes('own-id'),
    metrics: /^sql_query_stats_count\{/m.test(await register.metrics()),
  }));
