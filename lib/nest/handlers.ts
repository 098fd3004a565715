import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { methodsOf } from '../context/decorator';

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
  return controllers.flatMap((controller) =>
    methodsOf(controller).flatMap(({ key, method }) =>
      Reflect.hasMetadata('path', method) ? { controller, key, method } : [],
    ),
  );
}
