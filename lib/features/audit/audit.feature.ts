import type { TableTarget } from '../../context/table-target';
import { type Field, flag, nameOrFalse, names, oneOf, TABLES, text } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { ACTOR_COLUMNS, auditFilter } from './audit.filter';
import { auditHooks } from './typeorm/hooks';

const tables: Field<readonly TableTarget[], readonly TableTarget[] | undefined> = {
  ...TABLES,
  fromText: names().fromText,
  fallback: undefined,
};

const options = {
  audit: section('off', {
    createdBy: nameOrFalse(ACTOR_COLUMNS.createdBy),
    createdAt: nameOrFalse('created_at'),
    updatedBy: nameOrFalse(ACTOR_COLUMNS.updatedBy),
    updatedAt: nameOrFalse('updated_at'),
    keepCreated: flag(false),
    systemUser: text(undefined),
    tables,
    clock: oneOf('process', 'database'),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const audit: Feature = { options, rowFilter: auditFilter, typeorm: auditHooks };
