import type { EntityMetadata, ObjectLiteral, QueryRunner, RelationQueryBuilder } from 'typeorm';
import { RULES_FOR } from '../../../context/context';
import { within } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { inOneSlot } from '../../../pipeline/in-queue';
import { wrap } from '../../../support/wrap';
import { runnerOf } from '../../../typeorm/builders/internals';
import { isObject, keyOf, rowKey } from '../../../typeorm/entities/properties';
import { channelOf, type Source } from '../../../typeorm/source';
import { notFound } from './named-rows';

type RelationBuilder = RelationQueryBuilder<ObjectLiteral>;

const keyOfGiven = (metadata: EntityMetadata, given: unknown): string =>
  isObject(given) ? keyOf(metadata, given) : rowKey(metadata, [given]);

/** The related entity, if the rules on foreign keys are on and the relation's key is in that entity's rows. */
function membersOf({ expressionMap }: RelationBuilder, { settings, rules }: Call): EntityMetadata | undefined {
  if (!(settings.foreignKeys?.inherit || settings.foreignKeys?.check) || rules.unguarded) return undefined;
  const { isOneToMany, isOneToOneNotOwner, inverseEntityMetadata } = expressionMap.relationMetadata;
  return isOneToMany || isOneToOneNotOwner ? inverseEntityMetadata : undefined;
}

/** The UPDATE that links them would pass over a hidden row without a word, and runs in no transaction of its own. */
async function requireOwn(
  builder: RelationBuilder,
  metadata: EntityMetadata,
  given: unknown,
  call: Call,
): Promise<void> {
  const ids = [given ?? []].flat();
  if (ids.length === 0) return;
  // A builder of the same runner, and so of the same transaction.
  const read = builder.createQueryBuilder().select('data_guard_member').from(metadata.target, 'data_guard_member');
  read
    .setQueryRunner(runnerOf(builder) as QueryRunner)
    .withDeleted()
    .whereInIds(ids)
    .cache(false);
  const rules = { ...RULES_FOR.helper, writableOnly: true };
  const count = await within({ rules, purpose: { origin: 'persistence' } }, () => read.getCount());
  if (count < new Set(ids.map((id) => keyOfGiven(metadata, id))).size) refused(call, notFound(metadata));
}

/** For `relation()`, whose methods link and unlink rows by their ids alone. */
export function checkMembers(source: Source, prototype: object): void {
  for (const name of ['add', 'set', 'addAndRemove']) {
    wrap<RelationBuilder>(prototype, name, (builder, proceed, args) => {
      const call = source.call();
      const metadata = membersOf(builder, call);
      if (!metadata) return proceed();
      // TypeORM removes first, and a row that has lost its owner cannot be added.
      const added = new Set([args[0]].flat().map((id) => keyOfGiven(metadata, id)));
      if (name === 'addAndRemove') args[1] = [args[1]].flat().filter((id) => !added.has(keyOfGiven(metadata, id)));
      const [link, runner] = [() => requireOwn(builder, metadata, args[0], call).then(proceed), runnerOf(builder)];
      // TypeORM's builders come to their statement one promise later, and this must not pass one that was called first.
      return runner ? Promise.resolve().then(() => inOneSlot(call, channelOf(runner), link)) : link();
    });
  }
}
