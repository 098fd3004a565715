import type { EventEmitter } from 'node:events';
import { DataGuardError } from '../../support/data-guard.error';
import { untraced } from '../../support/tracing';
import type { Stopper } from './stopping';

export interface CommittingClient extends Pick<EventEmitter, 'on' | 'off'> {
  query(text: string): unknown;
}

/** A commit may have waited for a standby, and the session would not have been warned. */
const MAY_BE_UNWARNED = `SELECT 1 WHERE current_setting('client_min_messages') = 'error'
  AND current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') NOT IN ('off', 'local')`;

const notReplicated = (): DataGuardError =>
  new DataGuardError(
    'COMMIT_NOT_REPLICATED',
    'A write is committed on the primary alone: its time ran out while it waited for a synchronous standby ' +
      '(timeout.ms). Do not repeat it. A failover may lose it. Check the standby, or use a transaction, whose commit waits.',
  );

/** A cancel ends a commit's wait for a synchronous standby. The statement then succeeds, with only a warning. */
export function followCommit(client: CommittingClient): Pick<Stopper, 'flawOfSuccess' | 'end'> {
  let wasWarned = false;
  // The name of the server's function is the same in every language.
  const listen = ({ routine }: { routine?: string }): void => void (wasWarned ||= routine === 'SyncRepWaitForLSN');
  client.on('notice', listen);
  const mayBeUnwarned = (): Promise<boolean> =>
    untraced(() => client.query(MAY_BE_UNWARNED) as Promise<{ rowCount: number }>).then(({ rowCount }) => rowCount > 0);
  return {
    flawOfSuccess: async (mayAsk) =>
      wasWarned || (mayAsk && (await mayBeUnwarned().catch(() => false))) ? notReplicated() : undefined,
    end: () => void client.off('notice', listen),
  };
}
