import type { EventEmitter } from 'node:events';
import { finalize, type Observable } from 'rxjs';
import type { Arrival, Context, Unit } from '../context/context';
import { emit } from '../pipeline/events';
import type { Runtime } from '../pipeline/runtime';

/** What each request's statements are counted in. The resolvers of one GraphQL request share theirs. */
export class Units {
  private readonly byRequest = new WeakMap<object, Unit>();
  private readonly awaited = new WeakSet<Unit>();

  of(arrival: Arrival | undefined, request: object | undefined, isShared: boolean): Unit {
    if (!request || (arrival && !isShared)) return arrival ?? {};
    const unit = this.byRequest.get(request) ?? arrival ?? {};
    this.byRequest.set(request, unit);
    return unit;
  }

  /** Tells how many there were, when the response is over or, without one, when the handler is. */
  measured<T>(
    runtime: Runtime,
    { who, purpose }: Context,
    response: EventEmitter | undefined,
    handling: Observable<T>,
  ): Observable<T> {
    const { settings, listeners } = runtime;
    const { unit = {} } = who;
    if (!settings.budget || this.awaited.has(unit)) return handling;
    this.awaited.add(unit);
    const tell = (): void =>
      emit({ who, purpose, settings, listeners }, { type: 'request', statements: unit.statements ?? 0 });
    if (!response) return handling.pipe(finalize(tell));
    response.once('close', tell);
    return handling;
  }
}
