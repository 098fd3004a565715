import { isTested } from './tested-code';

interface PgDriver {
  readonly obtainMasterConnection: unknown;
  readonly master?: { connect(done: (error: Error | undefined, client: unknown, release: unknown) => void): void };
}

/** Stands in for `obtainMasterConnection()` of TypeORM's driver, with one promise in place of three. */
export function obtainDirectly(driver: object, base: object): Promise<unknown> | undefined {
  const { master } = driver as PgDriver;
  if (!master || !isTested((base as PgDriver).obtainMasterConnection)) return undefined;
  return new Promise((resolve, reject) =>
    master.connect((error, client, release) => (error ? reject(error) : resolve([client, release]))),
  );
}
