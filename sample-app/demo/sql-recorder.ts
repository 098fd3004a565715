import { Injectable } from '@nestjs/common';
import type { InterceptedQuery, NextQuery, QueryInterceptor, QueryOutcome } from 'nestjs-data-guard';
import { AsyncLocalStorage } from 'node:async_hooks';
import { DataSource } from 'typeorm';

export interface RecordedStatement {
  written: string;
  /** Empty if it was refused or answered from the cache; several if it was paged. */
  sent: { sql: string; parameters: unknown }[];
  failed: boolean;
}

/** An interceptor sees a statement ahead of the guards, and a TypeORM subscriber sees it after them. */
@Injectable()
export class SqlRecorder implements QueryInterceptor {
  private readonly recording = new AsyncLocalStorage<{ all: RecordedStatement[]; current?: RecordedStatement }>();

  constructor(dataSource: DataSource) {
    dataSource.subscribers.push({
      beforeQuery: ({ query, parameters }) =>
        void this.recording.getStore()?.current?.sent.push({ sql: query, parameters }),
    });
  }

  record<T>(into: RecordedStatement[], work: () => T): T {
    return this.recording.run({ all: into }, work);
  }

  async intercept({ sql }: InterceptedQuery, next: NextQuery): Promise<QueryOutcome> {
    const all = this.recording.getStore()?.all;
    if (!all) return next();
    const current: RecordedStatement = { written: sql, sent: [], failed: true };
    all.push(current);
    const outcome = await this.recording.run({ all, current }, () => next());
    current.failed = false;
    return outcome;
  }
}
