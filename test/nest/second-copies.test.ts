import { Controller, Get, Global, Inject, Module, Scope } from '@nestjs/common';
import { DataGuard, DataGuardError, DataGuardModule } from 'nestjs-data-guard';
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../support/databases';
import { expectRefusal } from '../support/harness';
import { logged } from '../support/logs';
import { principal, startApp, typeorm, useFreshDatabases } from '../support/nest';

const installed = realpathSync(join(__dirname, '../../node_modules'));
const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** Installs further copies of packages, as npm does below a framework. Gives the framework's `require`. */
function useFramework(...names: string[]) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'data-guard-')));
  const folderOf = (name) => join(root, 'framework/node_modules', name);
  const load = createRequire(join(root, 'framework/index.js'));
  symlinkSync(installed, join(root, 'node_modules'), 'junction');
  for (const name of names) {
    const filter = (path) => !/(\.map|\.d\.ts|typeorm.browser)$/.test(path);
    cpSync(join(installed, name), folderOf(name), { recursive: true, filter });
    writeFileSync(
      join(folderOf(name), 'package.json'),
      JSON.stringify({ ...manifestIn(folderOf(name)), version: '99.0.0' }),
    );
  }
  afterAll(() => {
    // The worker goes on to other files, whose applications would be warned of these.
    for (const file of Object.keys(load.cache)) if (file.startsWith(root)) delete load.cache[file];
    rmSync(root, { recursive: true });
  });
  function expectBothCopies(message: string, name: string) {
    expect(message).toContain(`application has 99.0.0 at ${folderOf(name)},`);
    expect(message).toContain(`has ${manifestIn(join(installed, name)).version} at ${join(installed, name)}.`);
    expect(message).toContain(`npm install --save-exact ${name}@99.0.0`);
  }
  function expectWarning(name: string) {
    expect(logged(/^Two copies/)).toHaveLength(1);
    expectBothCopies(logged(/^Two copies/)[0], name);
  }
  return { load, expectBothCopies, expectWarning };
}

async function start(metadata) {
  const started = await startApp(metadata);
  onTestFinished(() => started.app.close());
  return started;
}

const guarded = (options = {}) => DataGuardModule.forRoot({ tenant: true, principal, ...options });

function noteOptions({ EntitySchema }) {
  const columns = { id: { type: Number, primary: true }, tenantId: { type: Number, name: 'tenant_id' } };
  return { type: 'sqljs', entities: [new EntitySchema({ name: 'note', columns })], synchronize: true };
}

async function expectIsolation(guard: DataGuard, dataSource: DataSource) {
  const notes = dataSource.getRepository('note');
  for (const id of [1, 2]) await guard.runAs({ tenantId: id }, () => notes.save({ id }));
  await guard.runAs({ tenantId: 2 }, async () => {
    expect(await notes.find()).toEqual([{ id: 2, tenantId: 2 }]);
    expect(await dataSource.query('SELECT id FROM note')).toEqual([{ id: 2 }]);
    expect(await notes.delete(1)).toMatchObject({ affected: 0 });
    await expectRefusal(notes.insert({ id: 3, tenantId: 1 }), 'TENANT_VIOLATION');
  });
  await expectRefusal(notes.find(), 'TENANT_MISSING');
}

it('says nothing of single copies', async () => {
  await start({ imports: [typeorm(), guarded()] });
  expect(logged(/^Two copies/)).toEqual([]);
});

describe('a second Nest', () => {
  const { load, expectBothCopies } = useFramework('@nestjs/core', '@nestjs/common');

  it('stops the start with both copies and the fix, before a provider is made', async () => {
    let isMade = false;
    @Module({ imports: [typeorm(), guarded()], providers: [{ provide: 'any', useFactory: () => (isMade = true) }] })
    class AppModule {}
    const error = await load('@nestjs/core')
      .NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false })
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(DataGuardError);
    expect(error.code).toBe('INVALID_OPTION');
    expectBothCopies(error.message, '@nestjs/core');
    expect(isMade).toBe(false);
  });

  it('is no matter where it is only loaded', async () => {
    load('@nestjs/core');
    await start({ imports: [typeorm(), guarded()] });
  });
});

describe('a second TypeORM', () => {
  const { load, expectWarning } = useFramework('typeorm', '@nestjs/typeorm');

  describe.each(databases)('on $name', (database) => {
    const fresh = useFreshDatabases(database);

    it('is guarded by attach(), and throws its own errors', async () => {
      const other = load('typeorm');
      const dataSource = await new other.DataSource({ ...noteOptions(other), ...(await fresh()) }).initialize();
      const guard = new DataGuard({ tenant: true });
      onTestFinished(() => (guard.close(), dataSource.destroy()));
      expect(dataSource).not.toBeInstanceOf(DataSource);
      await guard.attach(dataSource);
      await expectIsolation(guard, dataSource);
      const duplicate = guard.runAs({ tenantId: 2 }, () => dataSource.manager.insert('note', { id: 2 }));
      await expect(duplicate).rejects.toBeInstanceOf(other.QueryFailedError);
      expectWarning('typeorm');
    });
  });

  const slowly = async (other) => (await setTimeout(50), new other.DataSource(noteOptions(other)).initialize());

  function ownProvider(other, scope?: Scope) {
    const provider = { provide: other.DataSource, scope, useFactory: () => slowly(other) };
    @Global()
    @Module({ providers: [provider], exports: [provider] })
    class DatabaseModule {}
    return DatabaseModule;
  }

  const ofSecondModule = (other) =>
    load('@nestjs/typeorm').TypeOrmModule.forRootAsync({
      useFactory: () => noteOptions(other),
      dataSourceFactory: () => slowly(other),
    });

  it.each([
    ["the application's provider", ownProvider],
    ['a second @nestjs/typeorm', ofSecondModule],
  ])('is guarded before any lifecycle hook, from %s', async (_name, moduleOf) => {
    const other = load('typeorm');
    let early;
    @Global()
    @Module({})
    class EarlyModule {
      constructor(@Inject(other.DataSource) private readonly dataSource) {}

      async onModuleInit() {
        early = await this.dataSource.query('SELECT id FROM note').catch(({ code }) => code);
      }
    }
    // Nest's versions differ in which end of the list they begin with.
    @Global()
    @Module({})
    class LateModule extends EarlyModule {}
    const seen = [];
    for (const imports of [
      [EarlyModule, guarded()],
      [guarded(), LateModule],
    ]) {
      const { app } = await start({ imports: [moduleOf(other), ...imports] });
      seen.push(early);
      await expectIsolation(app.get(DataGuard), app.get(other.DataSource));
    }
    expect(seen).toEqual(['TENANT_MISSING', 'TENANT_MISSING']);
  });

  it('is warned of where it is made on demand', async () => {
    await start({ imports: [ownProvider(load('typeorm'), Scope.REQUEST), guarded()] });
    expect(logged(/is made on demand/)).toHaveLength(1);
  });
});

describe('a second @nestjs/typeorm alone', () => {
  const { load } = useFramework('@nestjs/typeorm');

  it('is guarded', async () => {
    const { TypeOrmModule } = load('@nestjs/typeorm');
    const { app } = await start({ imports: [TypeOrmModule.forRoot(noteOptions(load('typeorm'))), guarded()] });
    await expectIsolation(app.get(DataGuard), app.get(DataSource));
    expect(logged(/^Two copies/)).toEqual([]);
  });
});

describe('a second prom-client', () => {
  const { load, expectWarning } = useFramework('prom-client');

  it('is warned of, and the guard serves its own registry', async () => {
    load('prom-client');
    const { app, request } = await start({ imports: [typeorm(noteOptions(load('typeorm'))), guarded()] });
    await expectIsolation(app.get(DataGuard), app.get(DataSource));
    expect((await request('/metrics')).body).toContain('sql_query_stats_count');
    expectWarning('prom-client');
  });

  it('is no matter without metrics', async () => {
    load('prom-client');
    await start({ imports: [typeorm(), guarded({ metrics: false })] });
    expect(logged(/^Two copies/)).toEqual([]);
  });
});

describe('a second nestjs-cls', () => {
  const { load, expectWarning } = useFramework('nestjs-cls');

  @Controller()
  class NotesController {
    constructor(private readonly dataSource: DataSource) {}

    @Get()
    list() {
      return this.dataSource.query('SELECT id FROM note');
    }
  }

  it('is warned of, and requests are isolated', async () => {
    const cls = load('nestjs-cls').ClsModule.forRoot({ middleware: { mount: true } });
    const { app, request } = await start({
      imports: [cls, typeorm(noteOptions(load('typeorm'))), guarded()],
      controllers: [NotesController],
    });
    await expectIsolation(app.get(DataGuard), app.get(DataSource));
    expect((await request('/', 1)).body).toEqual([{ id: 1 }]);
    expect((await request('/')).status).toBe(403);
    expectWarning('nestjs-cls');
  });
});
