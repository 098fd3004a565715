import { callback } from '../../options/field';
import type { Feature } from '../../pipeline/feature';
import type { PrincipalResolver } from './principal.api';

const options = { principal: callback<PrincipalResolver>() };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** Nest's interceptor puts what the option gives in the context. */
export const principal: Feature = { options };
