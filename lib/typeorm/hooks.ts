type AnyMethod = (this: unknown, ...args: unknown[]) => unknown;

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

/** Overrides a method on one object, or in a subclass that `subclasser` made. No prototype of TypeORM's is ever changed. */
export function override<This = unknown, Args extends unknown[] = unknown[]>(
  target: object,
  name: string,
  around: (self: This, proceed: () => unknown, args: Args) => unknown,
): void {
  const methods = target as Record<string, AnyMethod | undefined>;
  const original = methods[name];
  if (!original) return;
  methods[name] = function (...args) {
    return around(this as This, () => original.apply(this, args), args as Args);
  };
}
