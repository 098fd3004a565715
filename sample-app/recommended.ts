import type { DataGuardOptions } from 'nestjs-data-guard';

export const recommended = {
  tenant: true, // every table with tenant_id is isolated
  foreignKeys: true, // so are the tables below them, and no key points at another tenant's row
  strict: true, // a table that is neither isolated nor in sharedTables stops the start
  dataScope: { inherit: true }, // @DataScope() holds for child tables, inner scopes and returned builders
  audit: { keepCreated: true }, // created_by, created_at, updated_by and updated_at are filled
  writeLimit: true, // an UPDATE or DELETE of more than 1,000 rows is undone
  timeout: { cancelOnDisconnect: true }, // a statement has 30 s
  budget: true, // an N+1 is logged
  slowQuery: true, // so is a statement that takes 1 s
} satisfies DataGuardOptions;
