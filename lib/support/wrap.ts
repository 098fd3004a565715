import 'reflect-metadata';
import { DataGuardError } from './data-guard.error';

type Method = (this: unknown, ...args: unknown[]) => unknown;
type Methods = Record<string, Method>;

/** Calls the method with `proceed`, which passes on `args` as they are by then. */
type Around<This, Args> = (self: This, proceed: () => unknown, args: Args) => unknown;

type Overrides<T> = ThisType<T> & {
  [Name in keyof T]?: T[Name] extends (...args: infer Args) => unknown ? (...args: Args) => unknown : never;
};
type Make = (base: Methods) => Methods;

/** Puts an override back on top if other code has replaced it, and then names it. */
export type Restore = () => string | undefined;

/** Each gives the method that it overrides. */
const wrappers = new WeakMap<Method, () => Method>();

/** The method of other code's that lies under the library's own overrides, if there are any. */
export function beneath(method: unknown): unknown {
  const overridden = wrappers.get(method as Method);
  return overridden ? beneath(overridden()) : method;
}

export function hookDisplaced(what: string): DataGuardError {
  return new DataGuardError(
    'HOOK_DISPLACED',
    `Other code has replaced ${what} with one that goes round the guard, so the statement is refused. ` +
      'Have it call the method that it replaces, or apply it before the guard is attached.',
  );
}

/** V8 keeps an object as a hash table once a property is redefined, which slows every use. A loop over an heir undoes that. */
function keepFast<T extends object>(target: T): T {
  for (const key in Object.create(target)) if (key) break;
  return target;
}

/** Gives a wrapper the name and length of its function, and the metadata in which Nest keeps routes, guards and pipes. */
export function namedLike<T extends object>(original: { name: string; length: number }, wrapper: T): T {
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  return keepFast(
    Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } }),
  );
}

/** Passes the property's value through `guard`, now and whenever another is assigned. */
export function guardProperty<T>(target: object, name: string, guard: (value: T) => T): boolean {
  let value = guard((target as Record<string, T>)[name]);
  const isDone = Reflect.defineProperty(target, name, {
    configurable: true,
    enumerable: true,
    get: () => value,
    set(this: object, next: T) {
      // An object that inherits from the target must not change it.
      if (this === target) value = guard(next);
      else assign(this, name, next);
    },
  });
  keepFast(target);
  return isDone;
}

const assign = (target: object, name: string, value: unknown): boolean =>
  Reflect.defineProperty(target, name, { configurable: true, enumerable: true, writable: true, value });

function wrapperOf(target: object, name: string, method: Method, make: Make): Method {
  const parent = Object.getPrototypeOf(target) as Methods | null;
  const isInherited = parent !== null && method === parent[name];
  // Tracing may patch the prototype later.
  const base = isInherited ? parent : (Object.create(parent, { [name]: { value: method } }) as Methods);
  const made = make(base)[name];
  // A proxy is slower, but lets a test's spy keep its properties.
  const wrapper =
    isInherited || wrappers.has(method)
      ? namedLike(method, made)
      : new Proxy(method, { apply: (_method, self, args) => made.apply(self, args) });
  wrappers.set(wrapper, () => base[name]);
  return wrapper;
}

function overrideOne(target: Methods, name: string, make: Make, asAccessor: boolean): Restore {
  const own = new WeakSet<Method>();
  const wrapped = (method: Method): Method => {
    if (typeof method !== 'function' || own.has(method)) return method;
    const wrapper = wrapperOf(target, name, method, make);
    own.add(wrapper);
    return wrapper;
  };
  let seen: Method | undefined;
  const restore: Restore = () => {
    const method = target[name];
    if (method === seen) return undefined;
    const isDisplaced = !own.has(method);
    if (isDisplaced && !(asAccessor ? guardProperty(target, name, wrapped) : assign(target, name, wrapped(method))))
      throw hookDisplaced(`${name}()`);
    seen = target[name];
    return isDisplaced ? `${name}()` : undefined;
  };
  restore();
  return restore;
}

/**
 * Overrides methods, where it has them, on a single object or in a class that `subclasser` made. No one else's prototype
 * is ever changed. Each finds the one that it overrides in `base`.
 *
 * Other code that replaces one may call it, so one that is restored must be harmless to repeat. `asAccessor` restores
 * it at once on each assignment, but node:test cannot mock an accessor.
 */
export function override<T extends object>(target: T, make: (base: T) => Overrides<T>, asAccessor = false): Restore[] {
  return Object.keys(make(target))
    .filter((name) => typeof (target as Methods)[name] === 'function')
    .map((name) => overrideOne(target as Methods, name, make as unknown as Make, asAccessor));
}

/** A shorter `override`, for methods that most statements do not pass: V8 cannot optimise a function that all share. */
export function wrap<This = unknown, Args extends unknown[] = unknown[]>(
  target: object,
  name: string,
  around: Around<This, Args>,
): Restore[] {
  return override(target as Methods, (base) => ({
    [name](...args: unknown[]) {
      return around(this as This, () => base[name].apply(this, args), args as Args);
    },
  }));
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
