import { Injectable } from '@nestjs/common';
import type { InterceptedQuery, NextQuery, QueryInterceptor, QueryOutcome } from 'nestjs-data-guard';
import { AsyncLocalStorage } from 'node:async_hooks';
import { DataSource, type EntityTarget, type FindManyOptions, type ObjectLiteral } from 'typeorm';

export interface RecordedStatement {
  written: string;
  /** Empty if it was refused or answered from the cache; several if it was paged. */
  sent: { sql: string; parameters: unknown }[];
  failed: boolean;
}

/** The arguments of a `find()`. */
export type Find = [entity: EntityTarget<ObjectLiteral>, options: FindManyOptions<ObjectLiteral>];

interface Recording {
  all: RecordedStatement[];
  /** Every statement on this table comes from the one `find()`. */
  find?: { table: string; statement: RecordedStatement };
  current?: RecordedStatement;
}

const unsent = (written: string): RecordedStatement => ({ written, sent: [], failed: true });

/** An interceptor sees a statement ahead of the guards, and a TypeORM subscriber sees it after them. */
@Injectable()
export class SqlRecorder implements QueryInterceptor {
  private readonly recording = new AsyncLocalStorage<Recording>();

  constructor(private readonly dataSource: DataSource) {
    dataSource.subscribers.push({
      beforeQuery: ({ query, parameters }) =>
        void this.recording.getStore()?.current?.sent.push({ sql: query, parameters }),
    });
  }

  /** An entity read has its limit or its page before any interceptor sees it, so `find` says what was asked for. */
  record<T>(into: RecordedStatement[], work: () => T, find?: Find): T {
    return this.recording.run({ all: into, find: find && this.asWritten(find) }, work);
  }

  async intercept({ sql, tables }: InterceptedQuery, next: NextQuery): Promise<QueryOutcome> {
    const recording = this.recording.getStore();
    if (!recording) return next();
    const { all, find } = recording;
    const current = find && tables.includes(find.table) ? find.statement : unsent(sql);
    if (!all.includes(current)) all.push(current);
    current.failed = true;
    const outcome = await this.recording.run({ all, find, current }, () => next());
    current.failed = false;
    return outcome;
  }

  /** The builder that TypeORM makes for a `find()`. It is never run, so the guard leaves its text alone. */
  private asWritten([entity, options]: Find): Recording['find'] {
    const { name, tableName } = this.dataSource.getMetadata(entity);
    const sql = this.dataSource.createQueryBuilder(entity, name).setFindOptions(options).getSql();
    return { table: tableName, statement: unsent(sql) };
  }
}
