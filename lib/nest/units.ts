import type { EventEmitter } from 'node:events';
import { finalize, type Observable } from 'rxjs';
import type { IncomingRequest, Context, Task } from '../context/context';
import { emit } from '../pipeline/events';
import type { Runtime } from '../pipeline/runtime';

/** What each request's statements are counted in. The resolvers of one GraphQL request share theirs. */
export class Units {
  private readonly byRequest = new WeakMap<object, Task>();
  private readonly awaited = new WeakSet<Task>();

  of(incoming: IncomingRequest | undefined, request: object | undefined, isShared: boolean): Task {
    if (!request || (incoming && !isShared)) return incoming ?? {};
    const task = this.byRequest.get(request) ?? incoming ?? {};
    this.byRequest.set(request, task);
    return task;
  }

  /** Tells how many there were, when the response is over or, without one, when the handler is. */
  measured<T>(
    runtime: Runtime,
    { who, purpose }: Context,
    response: EventEmitter | undefined,
    handling: Observable<T>,
  ): Observable<T> {
    const { settings, listeners } = runtime;
    const { task = {} } = who;
    if (!settings.budget || this.awaited.has(task)) return handling;
    this.awaited.add(task);
    const tell = (): void =>
      emit({ who, purpose, settings, listeners }, { type: 'request', statements: task.statements ?? 0 });
    if (!response) return handling.pipe(finalize(tell));
    response.once('close', tell);
    return handling;
  }
}
