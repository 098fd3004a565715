import type { EntitySubscriberInterface, ObjectLiteral } from 'typeorm';
import { currentContext } from '../../context/frames';
import { forAll } from '../../support/async';
import type { EntityEvent } from '../hooks';
import type { Source } from '../source';
import { stateOf } from '../state';

type Name = `${'before' | 'after'}${'Insert' | 'Update'}`;
type Listener = (event: EntityEvent) => Promise<void> | undefined;

/** Passes TypeORM's entity events on to the features. They enforce nothing here that raw SQL could get round. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  /** Each is offered only while a feature listens, as a save compares its entities anew after calling any. */
  private readonly listeners: Record<Name, Listener> = {
    beforeInsert: (event) => this.pass('beforeInsert', event),
    afterInsert: (event) => this.pass('afterInsert', event),
    beforeUpdate: (event) => event.databaseEntity && this.pass('beforeUpdate', event),
    afterUpdate: (event) => event.databaseEntity && this.pass('afterUpdate', event),
  };

  constructor(private readonly source: Source) {}

  get beforeInsert(): Listener | undefined {
    return this.source.hooks.beforeInsert && this.listeners.beforeInsert;
  }

  get afterInsert(): Listener | undefined {
    return this.source.hooks.afterInsert && this.listeners.afterInsert;
  }

  get beforeUpdate(): Listener | undefined {
    return this.source.hooks.beforeUpdate && this.listeners.beforeUpdate;
  }

  get afterUpdate(): Listener | undefined {
    return this.source.hooks.afterUpdate && this.listeners.afterUpdate;
  }

  get afterSoftRemove(): Listener | undefined {
    return this.afterUpdate;
  }

  get afterRecover(): Listener | undefined {
    return this.afterUpdate;
  }

  afterTransactionCommit({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    for (const hook of this.source.allHooks.afterTransaction ?? []) hook(queryRunner, false);
  }

  afterTransactionRollback({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    for (const hook of this.source.allHooks.afterTransaction ?? []) hook(queryRunner, true);
  }

  private pass(name: Name, event: EntityEvent): ReturnType<Listener> {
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
