type Then = Promise<unknown>['then'];

/** Hands over the promise that the first call of `then` makes. An `await` makes none. */
function onFollower(promise: Promise<unknown>, take: (follower: Promise<unknown>) => void): void {
  const then = (...args: Parameters<Then>): Promise<unknown> => {
    Reflect.deleteProperty(promise, 'then');
    const follower = promise.then(...args);
    take(follower);
    return follower;
  };
  void Object.defineProperty(promise, 'then', { value: then, configurable: true });
}

/**
 * TypeORM stores a lazy relation in a `then` that has no `catch`, so a load that is refused or cancelled would end the
 * process, even though its caller handles the error.
 */
export function safeToFail(loading: Promise<unknown>): Promise<unknown> {
  onFollower(loading, (forCaller) => onFollower(forCaller, (storing) => void storing.catch(() => undefined)));
  return loading;
}
