import 'reflect-metadata';
import { DataGuardError } from '../support/data-guard.error';
import { namedLike } from '../support/wrap';
import type { Patch, Rules } from './context';
import { currentContext } from './frames';
import { withRules } from './with-rules';

/** A decorator for a method, or for every method of a class. */
export type GuardDecorator = ClassDecorator & MethodDecorator;

export type Method = (this: unknown, ...args: unknown[]) => unknown;

export interface Invocation {
  /** `Class.method`. */
  readonly name: string;
  readonly instance: unknown;
  readonly args: readonly unknown[];
  /** Calls the method under more rules. See `Frame.expires`. */
  readonly proceed: (rules: Rules, expires: boolean, more?: Omit<Patch, 'rules'>) => unknown;
}

interface Decoration {
  readonly around: (invocation: Invocation) => unknown;
  /** Which of a decorated class's methods it is for. Default: all. */
  readonly selects?: (method: Method, owner: { prototype: object }) => boolean;
  /** Also when another of the instance's decorated methods calls an inherited one. */
  readonly actsOnInherited?: boolean;
  readonly annotate?: (prototype: object, key: string | symbol, descriptor: PropertyDescriptor) => void;
}

function decorated(original: Method, name: string, { around }: Decoration, inherited: boolean): Method {
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const { methods = [], instance } = currentContext().who;
    // A repository's method that calls its inherited find() keeps its own rules, not the class's.
    if (inherited && instance === this) return original.apply(this, args);
    const who = { methods: methods.at(-1) === name ? methods : [...methods.slice(-15), name], instance: this };
    const proceed: Invocation['proceed'] = (rules, expires, more) =>
      withRules(more ? { ...more, who: { ...who, ...more.who }, rules } : { who, rules }, expires, () =>
        original.apply(this, args),
      );
    return around({ name, instance: this, args, proceed });
  }
  return namedLike(original, wrapper);
}

/** Those of a class, the inherited ones too. */
export function methodsOf({
  prototype,
}: {
  prototype: object;
}): { key: string; method: Method; descriptor: PropertyDescriptor; isOwn: boolean }[] {
  const seen = new Set(['constructor']);
  const methods: ReturnType<typeof methodsOf> = [];
  for (let owner = prototype; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner) as object) {
    for (const [key, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      const method = descriptor.value as Method;
      if (!seen.has(key) && typeof method === 'function')
        methods.push({ key, method, descriptor, isOwn: owner === prototype });
      seen.add(key);
    }
  }
  return methods;
}

function decorateClass(target: { name: string; prototype: object }, decoration: Decoration): void {
  const { prototype } = target;
  for (const { key, method, descriptor, isOwn } of methodsOf(target).filter(
    ({ method }) => decoration.selects?.(method, target) ?? true,
  )) {
    descriptor.value = decorated(method, `${target.name}.${key}`, decoration, !isOwn && !decoration.actsOnInherited);
    decoration.annotate?.(prototype, key, descriptor);
    Object.defineProperty(prototype, key, descriptor);
  }
}

export function createDecorator(decoration: Decoration): GuardDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (key === undefined) return decorateClass(target as { name: string; prototype: object }, decoration);
    const name = `${typeof target === 'function' ? target.name : target.constructor.name}.${String(key)}`;
    if (typeof descriptor?.value !== 'function') {
      throw new DataGuardError('INVALID_OPTION', `${name} is not a method. Put the decorator on a method or a class.`);
    }
    descriptor.value = decorated(descriptor.value as Method, name, decoration, false);
    decoration.annotate?.(target, key, descriptor);
  };
}

export const isLifecycleHook = ({ name }: Method): boolean => /^(on|before)(Module|Application)/.test(name);

/** A decorator that sets rules and does nothing else. */
export function ruleDecorator(rules: Rules, expires: boolean): GuardDecorator {
  return createDecorator({ around: ({ proceed }) => proceed(rules, expires) });
}
