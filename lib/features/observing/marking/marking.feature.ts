import { flag } from '../../../options/field';
import { section, type Section } from '../../../options/schema';
import type { Feature } from '../../../pipeline/feature';
import type { Guard, Value } from '../../../pipeline/guard';
import { Closes, Editor } from '../../../sql/edits';
import { MARK } from '../../../sql/render';
import { commenter } from './comment';

const options = { marking: section('on', { stack: flag(false), requestId: flag(false), traceparent: flag(false) }) };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const MARKED = new Set(['select', 'insert', 'update', 'delete']);

/** Finds the comment's place. It is never first: sql.js takes a text that does not start with SELECT for a write. */
const guard: Guard = {
  plan({ script, call }) {
    const last = script.statements.at(-1);
    if (!last || !MARKED.has(last.kind) || script.hasExecutableComment) return undefined;
    const { from, to } = last.span;
    // SQLite would make a comment after the last output column part of that column's name.
    const endsInOutput =
      script.dialect.namesColumnsByText &&
      (script.returning.length > 0 || script.blocks.some((block) => block.type === 'select' && block.itemsEnd === to));
    const editor = new Editor<Value>(script);
    editor.close(endsInOutput ? from + 1 : to, Closes.comment, MARK);
    return { edits: editor.edits, comment: commenter(call.settings.marking as Section<'marking'>) };
  },
};

export const marking: Feature = { options, hooks: (settings) => settings.marking && { plan: guard } };
