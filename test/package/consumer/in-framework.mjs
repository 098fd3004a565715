// Uses the Nest and the TypeORM of a framework, and prints what comes of it.
import load from 'framework';
import { DataGuard, DataGuardError, DataGuardModule } from 'nestjs-data-guard';
import { createRequire } from 'node:module';

const warnings = [];
createRequire(import.meta.resolve('nestjs-data-guard'))('@nestjs/common').Logger.overrideLogger({
  log() {},
  warn: (message) => warnings.push(message),
});

const { DataSource, EntitySchema } = load('typeorm');
const columns = { id: { type: Number, primary: true, generated: true }, tenantId: { type: Number, name: 'tenant_id' } };
const options = { type: 'sqljs', entities: [new EntitySchema({ name: 'note', columns })], synchronize: true };

async function visibleNotes(guard, dataSource) {
  const notes = dataSource.getRepository('note');
  for (const tenantId of [1, 2]) await guard.runAs({ tenantId }, () => notes.save({}));
  return guard.runAs({ tenantId: 2 }, () => notes.find());
}

async function byAttach() {
  const guard = new DataGuard({ tenant: true });
  return visibleNotes(guard, await guard.attach(await new DataSource(options).initialize()));
}

async function inNest() {
  const imports = [load('@nestjs/typeorm').TypeOrmModule.forRoot(options), DataGuardModule.forRoot({ tenant: true })];
  const app = await load('@nestjs/core').NestFactory.createApplicationContext(
    { module: class AppModule {}, imports },
    { logger: false, abortOnError: false },
  );
  return visibleNotes(app.get(DataGuard), app.get(DataSource)).finally(() => app.close());
}

const told = (error) => ({ code: error instanceof DataGuardError && error.code, message: error.message });
console.log(JSON.stringify({ attached: await byAttach(), nest: await inNest().catch(told), warnings }));
