import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';

export interface Handler {
  readonly controller: Type;
  readonly key: string;
  readonly method: object;
}

/** Every route handler of the application, inherited ones too. */
export function handlersOf(modules: ModulesContainer): Handler[] {
  const controllers = [...modules.values()].flatMap((module) =>
    [...module.controllers.values()].map(({ metatype }) => metatype as Type),
  );
  return controllers.flatMap((controller) => {
    const methods = new Map<string, unknown>();
    for (
      let owner: unknown = controller.prototype;
      owner && owner !== Object.prototype;
      owner = Object.getPrototypeOf(owner)
    ) {
      for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner)))
        if (!methods.has(key)) methods.set(key, value);
    }
    return [...methods].flatMap(([key, method]) =>
      key !== 'constructor' && typeof method === 'function' && Reflect.hasMetadata('path', method)
        ? { controller, key, method }
        : [],
    );
  });
}
