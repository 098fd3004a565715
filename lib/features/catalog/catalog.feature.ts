import { duration } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';

const options = { catalog: section('on', { refreshMs: duration(60_000) }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** Each data source's catalog reads the option. */
export const catalog: Feature = { options };
