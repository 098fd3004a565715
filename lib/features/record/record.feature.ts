import { currentContext, during } from '../../context/frames';
import type { Events, Listening } from '../../pipeline/events';
import { tableNamesOf } from '../../pipeline/facts';
import type { Feature } from '../../pipeline/feature';
import { placeOf } from '../../pipeline/place';
import { finalText, listOfValues } from '../../pipeline/statement';
import type { RecordedStatement, Recording } from './record.api';

interface Tape {
  readonly statements: RecordedStatement[];
  /** A request that a test makes comes in by a socket, and so not in the test's context. */
  readonly takesRequests: boolean;
}

declare module '../../context/context' {
  interface Rules {
    readonly tapes?: readonly Tape[];
  }
}

export class Recorder {
  private readonly running = new Set<Tape>();

  readonly listen: Listening = { statement: (event) => this.running.size > 0 && this.add(event) };

  private add({ sending, rows, milliseconds, failed }: Events['statement']): void {
    const { who, rules } = sending.call;
    for (const tape of this.running) {
      if (!rules.tapes?.includes(tape) && !(tape.takesRequests && (who.request ?? who.incoming))) continue;
      const [sql, parameters, tables] = [finalText(sending), listOfValues(sending), tableNamesOf(sending.plan.facts)];
      tape.statements.push({
        sql,
        parameters,
        tables,
        caller: placeOf(sending.call).caller,
        rows,
        milliseconds,
        failed,
      });
    }
  }

  async record<T>(work: () => T): Promise<Recording<Awaited<T>>> {
    const { who, rules } = currentContext();
    const tape: Tape = { statements: [], takesRequests: !(who.request ?? who.incoming) };
    this.running.add(tape);
    try {
      const result = await during({ rules: { tapes: [...(rules.tapes ?? []), tape] } }, async () => await work());
      return { result, statements: tape.statements };
    } finally {
      this.running.delete(tape);
    }
  }
}

export const record: Feature = { hooks: (_settings, { keep }) => keep(Recorder) };
