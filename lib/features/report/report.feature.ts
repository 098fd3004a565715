import { flag } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';

const options = { report: section('on', {}), strict: flag(false) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** Nest's lifecycle logs it at start-up. */
export const report: Feature = { options };
