import type { Events, Listening } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import type { Finding } from './findings.api';

const MAX_GROUPS = 1000;

/** The findings of one guard, by code, caller and table. */
export class Findings {
  private readonly groups = new Map<string, Finding>();

  readonly listen: Listening = { finding: (event) => this.add(event) };

  private add(event: Events['finding']): void {
    if (event.isAdvice) return;
    const { code, place } = event;
    const own = [code, place.caller, event.table, event.topic].join('\n');
    // Past the bound they are still counted, for each code.
    const fits = this.groups.size < MAX_GROUPS || this.groups.has(own);
    const [key, caller, table] = fits ? [own, place.caller, event.table] : [code, 'other', ''];
    const group = this.groups.get(key) ?? {
      code,
      caller,
      table,
      count: 0,
      message: `${event.message} At ${place.text}.`,
    };
    this.groups.set(key, group);
    group.count++;
  }

  /** The most frequent first. */
  list(): Finding[] {
    return [...this.groups.values()].map((group) => ({ ...group })).sort((a, b) => b.count - a.count);
  }
}

export const findings: Feature = { hooks: (_settings, { keep }) => keep(Findings) };
