import { Editor } from '../sql/edits';
import { render } from '../sql/render';
import type { Value } from './guard';
import { bind, readSql } from './plan';
import type { Row } from './result';
import type { Sending } from './statement';

/** Asks the database what the statement would be made to ask, without sending that. Throws the first refusal. */
export async function askProbes({ plan, planned, call, channel }: Sending, probes = plan.probes): Promise<void> {
  if (probes.length === 0) return;
  // A condition may hold copies of the statement's own text.
  const script = readSql(planned.sql, channel.dialect);
  for (const { condition, error } of probes) {
    const editor = new Editor<Value>(script);
    const whole = { from: 0, to: script.tokens.length - 1 };
    editor.replace(whole, 'SELECT CASE WHEN ', { parts: condition }, ' THEN 1 ELSE 0 END AS holds');
    const { sql, slots = [] } = render(script, editor.edits);
    const parameters = bind({ ...plan, slots, checks: [] }, { call, parameters: planned.parameters });
    const { records } = await channel.probe({ sql, parameters }, call.slot).catch((failure: unknown) => {
      throw plan.translate?.(failure, call) ?? failure;
    });
    if (Number(Object.values(records[0] as Row)[0]) === 0) throw error(call);
  }
}
