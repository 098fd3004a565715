import { callback, flag, oneOf } from '../../options/field';
import { section, type Section } from '../../options/schema';
import { EVERY_CALL } from '../../pipeline/call-sites';
import type { Feature } from '../../pipeline/feature';
import type { Guard, Value } from '../../pipeline/guard';
import { Closes, Editor } from '../../sql/edits';
import { MARK } from '../../sql/render';
import { commenter } from './comment';
import type { MarkingTags } from './marking.api';

const options = {
  marking: section('on', {
    stack: flag(false),
    requestId: flag(false),
    traceparent: flag(false),
    tags: callback<MarkingTags>(),
    position: oneOf('end', 'start'),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const MARKED = new Set(['select', 'insert', 'update', 'delete']);

/** Finds the comment's place. */
const guard: Guard = {
  plan({ script, call }) {
    const settings = call.settings.marking as Section<'marking'>;
    const isAtStart = settings.position === 'start';
    const statement = script.statements.at(isAtStart ? 0 : -1);
    if (!statement || !MARKED.has(script.statements.at(-1)?.kind ?? '') || script.hasExecutableComment)
      return undefined;
    const { from, to } = statement.span;
    const editor = new Editor<Value>(script);
    // sql.js takes a text that does not start with SELECT for a write.
    const isFirst = isAtStart && script.dialect.name !== 'sqlite';
    // SQLite would make a comment after the last output column part of that column's name.
    const endsInOutput =
      script.dialect.namesColumnsByText &&
      (script.returning.length > 0 || script.blocks.some((block) => block.type === 'select' && block.itemsEnd === to));
    if (isFirst) editor.lead(from, MARK);
    else editor.close(isAtStart || endsInOutput ? from + 1 : to, Closes.comment, MARK);
    return { edits: editor.edits, comment: commenter(settings, isFirst) };
  },
};

export const marking: Feature = {
  options,
  hooks: ({ marking }) =>
    marking && {
      plan: guard,
      traces: marking.stack ? EVERY_CALL : [],
      needs: (['requestId', 'traceparent'] as const).filter((detail) => marking[detail]),
    },
};
