import type { EventContext, Listening, Warning } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { placeOf } from '../../pipeline/place';
import { log } from '../../support/log';

const MAX_KEPT = 200;

/** The mistakes in set-up that a guard's statements have shown. Each is logged once. */
export class Warnings {
  private readonly kept = new Map<string, Warning>();
  private readonly kinds = new Set<Warning['kind']>();

  readonly listen: Listening = { warning: (event, eventContext) => this.add(event, eventContext) };

  private add(event: Warning, eventContext: EventContext): void {
    if (this.kept.has(event.message) || this.kept.size === MAX_KEPT) return;
    const { kind, tables } = event;
    const message = `${event.message} At ${placeOf(eventContext).text}.`;
    this.kept.set(event.message, { kind, tables, message });
    if (!event.hasOneFix || !this.kinds.has(kind)) log('warn', message);
    this.kinds.add(kind);
  }

  list(): Warning[] {
    return [...this.kept.values()];
  }
}

export const warnings: Feature = { hooks: (_settings, { keep }) => keep(Warnings) };
