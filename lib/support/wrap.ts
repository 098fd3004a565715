import 'reflect-metadata';
import { DataGuardError } from './data-guard.error';

type Method = (this: unknown, ...args: unknown[]) => unknown;
type Methods = Record<string, Method>;

/** Calls the method with `proceed`, which passes on `args` as they are by then. */
type Around<This, Args> = (self: This, proceed: () => unknown, args: Args) => unknown;

const wrappers = new WeakSet<Method>();

export function hookDisplaced(what: string): DataGuardError {
  return new DataGuardError(
    'HOOK_DISPLACED',
    `Other code has replaced ${what} with one that goes round the guard, so the statement is refused. ` +
      'Have it call the method that it replaces, or apply it before the guard is attached.',
  );
}

/** Gives a wrapper the name and length of its function, and the metadata in which Nest keeps routes, guards and pipes. */
export function namedLike<T extends object>(original: { name: string; length: number }, wrapper: T): T {
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  return Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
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
      else assign(this, name, next);
    },
  });
}

const assign = (target: object, name: string, value: unknown): boolean =>
  Reflect.defineProperty(target, name, { configurable: true, enumerable: true, writable: true, value });

function wrapperOf(target: object, name: string, method: Method, around: Around<unknown, unknown[]>): Method {
  const base = Object.getPrototypeOf(target) as Methods | null;
  const isInherited = base !== null && method === base[name];
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    // Tracing may patch the prototype later.
    return around(this, () => (isInherited ? base[name] : method).apply(this, args), args);
  }
  // A proxy is slower, but lets a test's spy keep its properties.
  return isInherited || wrappers.has(method)
    ? namedLike(method, wrapper)
    : new Proxy(method, { apply: (_method, self, args) => wrapper.apply(self, args) });
}

/**
 * Wraps a method, if there is one, on a single object or in a class that `subclasser` made. No one else's prototype is
 * ever changed.
 *
 * The function that it gives puts the wrapper back on top if other code has replaced the method, and tells whether it
 * had to. That code may call the wrapper that it found, so `around` must then be harmless to repeat. `asAccessor` does
 * the same at once on each assignment, but node:test cannot mock an accessor.
 */
export function wrap<This = unknown, Args extends unknown[] = unknown[]>(
  target: object,
  name: string,
  around: Around<This, Args>,
  asAccessor = false,
): () => boolean {
  const methods = target as Methods;
  if (typeof methods[name] !== 'function') return () => false;
  const own = new WeakSet<Method>();
  const wrapped = (method: Method): Method => {
    if (typeof method !== 'function' || own.has(method)) return method;
    const wrapper = wrapperOf(target, name, method, around as Around<unknown, unknown[]>);
    own.add(wrapper);
    wrappers.add(wrapper);
    return wrapper;
  };
  let seen: Method | undefined;
  const restore = (): boolean => {
    const method = methods[name];
    if (method === seen) return false;
    const isDisplaced = !own.has(method);
    if (isDisplaced && !(asAccessor ? guardProperty(target, name, wrapped) : assign(target, name, wrapped(method))))
      throw hookDisplaced(`${name}()`);
    seen = methods[name];
    return isDisplaced;
  };
  restore();
  return restore;
}

/** Returns a function that moves an object to a subclass of its class, which `extend` fills in once for each class. */
export function subclasser(extend: (prototype: object) => void): <T extends object>(instance: T) => T {
  const subclasses = new WeakMap<object, object>();
  return (instance) => {
    const base = Object.getPrototypeOf(instance) as object;
    let prototype = subclasses.get(base);
    if (!prototype) {
      const subclass = class extends (base.constructor as new () => object) {};
      Object.defineProperty(subclass, 'name', { value: base.constructor.name });
      prototype = subclass.prototype;
      extend(prototype);
      subclasses.set(base, prototype).set(prototype, prototype);
    }
    return Object.setPrototypeOf(instance, prototype) as typeof instance;
  };
}
