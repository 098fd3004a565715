import { ModulesContainer } from '@nestjs/core';
import { createRequire } from 'node:module';
import { type Copy, copiesAmong, describeCopies, ownCopy } from '../support/copies';
import { DataGuardError } from '../support/data-guard.error';
import { Trace } from '../support/trace';

const CORE = '@nestjs/core';

/** A bundler's or a test runner's alias can give this library another copy than its path says. */
function isImported({ folder }: Copy): boolean {
  return (createRequire(__filename)(folder) as typeof import('@nestjs/core')).ModulesContainer === ModulesContainer;
}

/**
 * Nest's own providers are known by their classes, so another copy of Nest can inject none of those that this library
 * asks for. Nest must be the caller: only the stack tells which copy is building the application.
 */
export function requireOneNest(): void {
  const [running] = copiesAmong(CORE, new Trace().files);
  const own = ownCopy(CORE);
  if (!running || !own || running.folder === own.folder || isImported(running)) return;
  throw new DataGuardError(
    'INVALID_OPTION',
    describeCopies(own, running, 'One Nest cannot start a module of another.', ['@nestjs/common']),
  );
}
