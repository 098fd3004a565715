import type { EntitySubscriberInterface, ObjectLiteral } from 'typeorm';
import { currentContext } from '../../context/frames';
import { forAll } from '../../support/async';
import type { EntityEvent } from '../hooks';
import type { Source } from '../source';
import { stateOf } from '../state';

type Outcome = Promise<void> | undefined;

/** Passes TypeORM's entity events on to the features. They enforce nothing here that raw SQL could get round. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  constructor(private readonly source: Source) {}

  beforeInsert(event: EntityEvent): Outcome {
    return this.pass('beforeInsert', event);
  }

  afterInsert(event: EntityEvent): Outcome {
    return this.pass('afterInsert', event);
  }

  beforeUpdate(event: EntityEvent): Outcome {
    return event.databaseEntity && this.pass('beforeUpdate', event);
  }

  afterUpdate(event: EntityEvent): Outcome {
    return event.databaseEntity && this.pass('afterUpdate', event);
  }

  afterSoftRemove(event: EntityEvent): Outcome {
    return this.afterUpdate(event);
  }

  afterRecover(event: EntityEvent): Outcome {
    return this.afterUpdate(event);
  }

  afterTransactionCommit({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    for (const hook of this.source.hooks.afterTransaction ?? []) hook(queryRunner, false);
  }

  afterTransactionRollback({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    for (const hook of this.source.hooks.afterTransaction ?? []) hook(queryRunner, true);
  }

  private pass(name: `${'before' | 'after'}${'Insert' | 'Update'}`, event: EntityEvent): Outcome {
    const { source } = this;
    const context = currentContext();
    const { who, rules, purpose } = context;
    // Listeners have a time of their own, but the entity must get that of its row. The hooks are no part of the save.
    const own = { now: purpose.now ?? stateOf(context).eventTime, origin: undefined };
    const isSame = own.now === purpose.now && !purpose.origin;
    const call = source.call(isSame ? context : { who, rules, purpose: Object.assign({}, purpose, own) });
    return forAll(source.hooks[name], event, call);
  }
}
