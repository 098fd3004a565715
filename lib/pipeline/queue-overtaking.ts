import type { Path } from '../sql/names';
import type { Facts } from './facts';
import type { QueueSlot } from './queue-slot';

const nameOf = (path: Path): string => path[path.length - 1].text.toLowerCase();

/** The statements that are ahead in a queue, as far as they could change the rows of a read that passed them. */
export class Overtaking {
  /** Undefined once it may be any table. */
  private written: Set<string> | undefined = new Set();

  constructor(
    private readonly reader: { factsOf(sql: string): Facts | undefined },
    ahead: readonly QueueSlot[],
  ) {
    for (const { sql } of ahead) if (sql !== undefined) this.add(reader.factsOf(sql));
  }

  /** Whether the slot may pass them. One that may not becomes one of them. */
  admit({ sql }: QueueSlot): boolean {
    if (sql === undefined) return false;
    const [facts, { written }] = [this.reader.factsOf(sql), this];
    const onlyReads = facts?.isRead && facts.understood && facts.writes?.length === 0 && !facts.sessionChange;
    const isFree = onlyReads && !facts.locksRows && !facts.effect;
    if (isFree && written && !facts.tables.some((path) => written.has(nameOf(path)))) return true;
    this.add(facts);
    return false;
  }

  private add(facts: Facts | undefined): void {
    if (!facts?.writes || facts.sessionChange || facts.effect === 'data') this.written = undefined;
    for (const { path } of facts?.writes ?? []) this.written?.add(nameOf(path));
  }
}
