import 'reflect-metadata';
import { Controller, Get, Module, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataGuard, DataGuardModule, type DataScopeConfig, Paginate } from 'nestjs-data-guard';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity()
class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ name: 'tenant_id' }) tenantId!: number;
}

@Controller()
class NotesController {
  constructor(private readonly dataSource: DataSource) {}

  @Get()
  @Paginate()
  list() {
    return this.dataSource.getRepository(Note).find();
  }
}

// An application declares the one kind of id that it uses.
const dataScope: DataScopeConfig = { descendantsOf: (deptId: number) => [deptId] };

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'sqljs', entities: [Note], synchronize: true }),
    DataGuardModule.forRoot({
      tenant: { column: 'tenant_id' },
      dataScope,
      principal: (context) => ({ tenantId: context.switchToHttp().getRequest().query.tenant }),
    }),
  ],
  controllers: [NotesController],
})
export class AppModule {}

/** Starts an application, and stores a note for each of two tenants. */
export async function serving(root: Type, work: (url: string) => Promise<unknown>): Promise<unknown> {
  const app = await NestFactory.create(root, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  try {
    for (const tenantId of [1, 2])
      await app.get(DataGuard).runAs({ tenantId }, () => app.get(DataSource).manager.save(new Note()));
    return await work(await app.getUrl());
  } finally {
    await app.close();
  }
}

/** What the second tenant sees over HTTP. */
export const visibleNotes = (): Promise<unknown> =>
  serving(AppModule, async (url) => ((await (await fetch(`${url}/?tenant=2`)).json()) as { list: unknown }).list);
