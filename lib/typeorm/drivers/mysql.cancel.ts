import { withDeadline } from '../../support/async';
import { CANCEL_PATIENCE_MS } from './cancellation';

interface Helper {
  query(
    payload: object,
    done: (error: (Error & { errno?: number; fatal?: boolean }) | null, rows: unknown[]) => void,
  ): void;
  on(event: 'error', listener: () => void): void;
  end(done: () => void): void;
  destroy(): void;
}

/** The parts of a mysql2 connection that say where its server is, and which session it has there. */
export interface KillableClient {
  readonly config: { readonly socketPath?: string };
  readonly threadId: number;
  readonly stream: { readonly localPort?: number };
}

export type HelperClass = new (options: { config: object }) => Helper;

const ignore = (): undefined => undefined;

/** Its start, as far as every character set shows that alike. */
const prefixOf = (sql: string): string => /^[\s;]*([ -~]{0,59}[!-:<-~])?/.exec(sql)?.[1] ?? '';

/**
 * Sends KILL QUERY on a connection of its own, outside the pool. Behind a balancer that may reach another server,
 * where the id is another session's, so the session must be seen to run this statement. Inside a trigger or a function
 * it shows another text, and is then known by the port that it comes from, or by a socket that has one server.
 */
export async function killQuery(
  { config, threadId, stream }: KillableClient,
  sql: string,
  Connection: HelperClass,
): Promise<boolean> {
  // A connection changes its configuration as it logs in.
  const helper = new Connection({
    config: Object.assign(Object.create(Object.getPrototypeOf(config) as object) as object, config),
  });
  helper.on('error', ignore);
  const ask = (text: string): Promise<unknown[]> =>
    withDeadline(
      new Promise((resolve, reject) =>
        helper.query({ sql: text }, (error, rows) => (error ? reject(error) : resolve(rows))),
      ),
      CANCEL_PATIENCE_MS,
    );
  const prefix = Buffer.from(prefixOf(sql)).toString('hex');
  const isOurs = config.socketPath
    ? 'TRUE'
    : `LOCATE(X'${prefix}', CAST(INFO AS BINARY)) > 0 OR HOST LIKE '%:${Number(stream.localPort)}'`;
  const finding = `SELECT 1 FROM information_schema.PROCESSLIST WHERE ID = ${threadId} AND (${isOurs})`;
  try {
    if ((await ask(finding).catch(() => [])).length === 0) return false;
    await ask(`KILL QUERY ${threadId}`);
    return true;
  } catch (error) {
    const { errno = 0, fatal } = error as { errno?: number; fatal?: boolean };
    // The server has refused it, and so it will not come late.
    if (errno > 0 && !fatal) return false;
    throw error;
  } finally {
    withDeadline(new Promise<void>((resolve) => helper.end(resolve)), CANCEL_PATIENCE_MS).catch(() => helper.destroy());
  }
}
