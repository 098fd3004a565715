import { flag } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { reportAtStart } from './nest/start-up';
import { checkTables } from './typeorm/table-checks';

const options = { report: section('on', {}), strict: flag(false) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const report: Feature = {
  options,
  observed: { option: 'strict' },
  typeorm: (source) => ({ check: () => checkTables(source) }),
  nest: () => ({ bootstrap: reportAtStart }),
};
