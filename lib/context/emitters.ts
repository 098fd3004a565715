import type { EventEmitter } from 'node:events';
import { currentFrame, enter, type Frame } from './frames';

type Listener = (...args: unknown[]) => unknown;
type AdderName = 'on' | 'addListener' | 'prependListener' | 'once' | 'prependOnceListener';
type Methods = Record<AdderName | 'emit', (this: EventEmitter, event: string | symbol, ...args: unknown[]) => unknown>;

/** The request whose listeners an emitter runs, once that is known. */
export interface Binding {
  frame: Frame | undefined;
}

const SHARED = Symbol('nestjs-data-guard');
const OWN = Symbol('nestjs-data-guard');
const IN_FRAME = Symbol('nestjs-data-guard');

interface Bound extends EventEmitter {
  [SHARED]?: Binding;
  [OWN]?: Binding & Methods;
}

function bindingMethods(
  frameOf: (emitter: Bound) => Frame | undefined,
  originalsOf: (emitter: Bound) => Methods,
): Methods {
  /** A listener that is added under a decorator or in `runAs()` keeps those rules. */
  function adder(name: AdderName): Methods[AdderName] {
    const isOnce = name === 'once' || name === 'prependOnceListener';
    const lasting = isOnce ? (name === 'once' ? 'on' : 'prependListener') : name;
    return function (event, listener) {
      const frame = frameOf(this) && currentFrame();
      // An application that is mounted in another inherits its methods.
      if (!frame?.parent || typeof listener !== 'function' || IN_FRAME in listener)
        return originalsOf(this)[name].call(this, event, listener);
      const inFrame = (...args: unknown[]): unknown => {
        if (isOnce) this.removeListener(event, inFrame);
        return enter(frame, () => (listener as Listener).apply(this, args));
      };
      // By this property an emitter finds a wrapped listener, to remove it.
      return originalsOf(this)[lasting].call(this, event, Object.assign(inFrame, { listener, [IN_FRAME]: true }));
    };
  }
  return {
    emit(...args) {
      const [frame, { emit }] = [frameOf(this), originalsOf(this)];
      const isHeard = frame && this.listenerCount(args[0]) > 0;
      return isHeard ? enter(frame, () => emit.apply(this, args)) : emit.apply(this, args);
    },
    on: adder('on'),
    addListener: adder('addListener'),
    prependListener: adder('prependListener'),
    once: adder('once'),
    prependOnceListener: adder('prependOnceListener'),
  };
}

const OWN_METHODS = bindingMethods(
  (emitter) => emitter[OWN]?.frame,
  (emitter) => emitter[OWN] as Methods,
);

const sharedMethods = new WeakSet<object>();

/**
 * For the prototype that one Express application gives its requests or responses. After that swap, V8 makes a new
 * hidden class for each property that is added to one, so methods of its own would be slow.
 */
export function shareBindingMethods(prototype: object): void {
  const methods = bindingMethods(
    (emitter) => emitter[SHARED]?.frame,
    () => Object.getPrototypeOf(prototype) as Methods,
  );
  for (const [name, value] of Object.entries(methods)) {
    if (Object.hasOwn(prototype, name)) continue;
    Object.defineProperty(prototype, name, { value, configurable: true, writable: true });
    sharedMethods.add(value);
  }
}

/** For before the prototype is swapped. */
export function prepareEmitter(emitter: object): Binding {
  return ((emitter as Bound)[SHARED] = { frame: undefined });
}

/** Runs the listeners of an emitter that belongs to one request as that request, and not as its socket. */
export function bindEmitter(emitter: Bound, frame: Frame, prepared: Binding | undefined): void {
  const methods = emitter as unknown as Methods;
  // Middleware may have put others on top, as compression does, which hands some listeners to its own stream.
  if (prepared && sharedMethods.has(methods.on) && sharedMethods.has(methods.emit))
    return void (prepared.frame = frame);
  if (emitter[OWN]) return void (emitter[OWN].frame = frame);
  if (prepared) prepared.frame = undefined;
  const { emit, on, addListener, prependListener, once, prependOnceListener } = methods;
  emitter[OWN] = { frame, emit, on, addListener, prependListener, once, prependOnceListener };
  // V8 takes several times as long for Object.assign().
  methods.emit = OWN_METHODS.emit;
  methods.on = OWN_METHODS.on;
  methods.addListener = OWN_METHODS.addListener;
  methods.prependListener = OWN_METHODS.prependListener;
  methods.once = OWN_METHODS.once;
  methods.prependOnceListener = OWN_METHODS.prependOnceListener;
}
