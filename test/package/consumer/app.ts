import 'reflect-metadata';
import { Controller, Get, Module } from '@nestjs/common';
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
class AppModule {}

/** Stores a note for each of two tenants, and returns what the second sees over HTTP. */
export async function visibleNotes(): Promise<unknown> {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  try {
    for (const tenantId of [1, 2])
      await app.get(DataGuard).runAs({ tenantId }, () => app.get(DataSource).manager.save(new Note()));
    const page = (await (await fetch(`${await app.getUrl()}/?tenant=2`)).json()) as { list: unknown };
    return page.list;
  } finally {
    await app.close();
  }
}
