import type { EventEmitter } from 'node:events';
import { currentFrame, enter, type Frame } from './frames';

type Listener = (...args: unknown[]) => unknown;
type Adder = (this: EventEmitter, event: string | symbol, listener: Listener) => EventEmitter;

const BINDING = Symbol('nestjs-data-guard');

interface Binding extends Record<'on' | 'addListener' | 'prependListener' | 'once' | 'prependOnceListener', Adder> {
  frame: Frame;
  emit: EventEmitter['emit'];
}

type Bound = EventEmitter & { [BINDING]: Binding };

function emit(this: Bound, event: string | symbol, ...args: unknown[]): boolean {
  const binding = this[BINDING];
  return enter(binding.frame, () => binding.emit.call(this, event, ...args));
}

/** A listener that is added under a decorator or in `runAs()` keeps those rules. */
function adder(
  name: keyof Binding & ('on' | 'addListener' | 'prependListener' | 'once' | 'prependOnceListener'),
): Adder {
  const isOnce = name === 'once' || name === 'prependOnceListener';
  const lasting = isOnce ? (name === 'once' ? 'on' : 'prependListener') : name;
  return function (event, listener) {
    const binding = (this as Bound)[BINDING];
    const frame = currentFrame();
    if (!frame.parent || typeof listener !== 'function') return binding[name].call(this, event, listener);
    const inFrame = (...args: unknown[]): unknown => {
      if (isOnce) this.removeListener(event, inFrame);
      return enter(frame, () => listener.apply(this, args));
    };
    // By this property an emitter finds a wrapped listener, to remove it.
    return binding[lasting].call(this, event, Object.assign(inFrame, { listener }));
  };
}

const METHODS = {
  emit,
  on: adder('on'),
  addListener: adder('addListener'),
  prependListener: adder('prependListener'),
  once: adder('once'),
  prependOnceListener: adder('prependOnceListener'),
};

/** Runs the listeners of an emitter that belongs to one request as that request, and not as its socket. */
export function bindEmitter(emitter: EventEmitter, frame: Frame): void {
  const known = (emitter as Partial<Bound>)[BINDING];
  if (known) return void (known.frame = frame);
  // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called on the emitter
  const { emit, on, addListener, prependListener, once, prependOnceListener } = emitter;
  (emitter as Bound)[BINDING] = { frame, emit, on, addListener, prependListener, once, prependOnceListener };
  Object.assign(emitter, METHODS);
}
