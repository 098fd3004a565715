import { DataGuardError } from '../support/data-guard.error';

type Method = (...args: unknown[]) => unknown;
type Around = (proceed: () => unknown, args: unknown[]) => unknown;

interface Pin {
  readonly target: Record<string, Method>;
  readonly name: string;
  readonly around: Around;
  readonly isWatched: boolean;
  /** The hook that was last seen in place. */
  seen?: Method;
}

export function hookDisplaced(what: string): DataGuardError {
  return new DataGuardError(
    'HOOK_DISPLACED',
    `Other code has replaced ${what} with one that goes round the guard, so the statement is refused. ` +
      'Have it call the method that it replaces, or apply it before the guard is attached.',
  );
}

/** Passes the property's value through `guard`, now and whenever another is assigned. */
export function guardProperty<T>(target: object, name: string, guard: (value: T) => T): boolean {
  let value = guard((target as Record<string, T>)[name]);
  return Reflect.defineProperty(target, name, {
    configurable: true,
    enumerable: true,
    get: () => value,
    set(this: object, next: T) {
      // An object that inherits from the target must not change it.
      if (this === target) value = guard(next);
      else Object.defineProperty(this, name, { configurable: true, enumerable: true, writable: true, value: next });
    },
  });
}

/**
 * Hooks on the methods of single objects, which stay on top when other code replaces a method. If that code calls the
 * method that it found, a hook runs twice, so each must be harmless to repeat.
 */
export class PinnedHooks {
  private readonly pins: Pin[] = [];
  private readonly hooked = new WeakSet<Method>();

  /** `isWatched` makes it an accessor, which sees an assignment at once but which node:test cannot mock. */
  pin(target: object, name: string, around: Around, isWatched = false): void {
    if (!(name in target)) return;
    const pin = { target: target as Record<string, Method>, name, around, isWatched };
    this.pins.push(pin);
    this.put(pin);
  }

  /** Names a method that was put back. */
  restore(): string | undefined {
    let restored: string | undefined;
    for (const pin of this.pins) {
      const method = pin.target[pin.name];
      if (method === pin.seen) continue;
      if (this.hooked.has(method)) pin.seen = method;
      else {
        this.put(pin);
        restored = `${pin.name}()`;
      }
    }
    return restored;
  }

  private put({ target, name, around, isWatched }: Pin): void {
    const hook = (method: Method): Method => {
      if (typeof method !== 'function' || this.hooked.has(method)) return method;
      function hooked(this: unknown, ...args: unknown[]): unknown {
        return around(() => method.apply(this, args), args);
      }
      // A proxy is slower, but lets a test's spy keep its properties.
      const result =
        method === (Object.getPrototypeOf(target) as Pin['target'])[name]
          ? Object.defineProperties(hooked, { name: { value: method.name }, length: { value: method.length } })
          : new Proxy(method, { apply: (_method, self, args) => hooked.apply(self, args) });
      this.hooked.add(result);
      return result;
    };
    const plain = (): PropertyDescriptor => ({
      configurable: true,
      enumerable: true,
      writable: true,
      value: hook(target[name]),
    });
    if (!(isWatched ? guardProperty(target, name, hook) : Reflect.defineProperty(target, name, plain())))
      throw hookDisplaced(`${name}()`);
  }
}
