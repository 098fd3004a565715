import { RULES_FOR } from '../../context/context';
import { asApplication } from '../../context/frames';
import type { Id, Principal } from '../../context/principal';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import { isThenable } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import { isMissing } from '../row-filter/principal-id';

function listed(principal: Principal, descendants: readonly Id[]): Id[] {
  const ids = (principal.scopes ?? []).flatMap((scope): readonly (Id | undefined)[] => {
    if (scope.type === 'custom') return scope.deptIds;
    if (scope.type === 'deptAndChildren') return [principal.deptId, ...descendants];
    return scope.type === 'dept' ? [principal.deptId] : [];
  });
  return [...new Set(ids)].filter((id): id is Id => !isMissing(id));
}

function misconfigured(problem: string): DataGuardError {
  return new DataGuardError(
    'SCOPE_MISCONFIGURED',
    `The scope deptAndChildren needs dataScope.descendantsOf, ${problem}.`,
  );
}

/** The departments that a principal may see. Each request has its own principal object, so each asks once. */
export class Departments {
  private readonly known = new WeakMap<Principal, readonly Id[]>();
  private readonly pending = new WeakMap<Principal, { loading: Promise<void>; lender?: Channel }>();

  of(principal: Principal): readonly Id[] {
    return this.known.get(principal) ?? [];
  }

  readonly load = (call: Call, channel: Channel): Promise<void> | undefined => {
    const { principal } = call.who;
    if (!principal || this.known.has(principal)) return undefined;
    const lender = channel.isConnected ? channel : call.purpose.lender;
    const pending = this.pending.get(principal);
    // A caller that holds a connection, or is inside a slot, must not wait for one that may be waiting for that.
    if (pending && (pending.lender || !lender) && !call.purpose.slot?.isOpen) return pending.loading;
    const store = (descendants: unknown): undefined => {
      if (!Array.isArray(descendants)) throw misconfigured('which must return an array of department ids');
      this.known.set(principal, listed(principal, descendants as Id[]));
      return undefined;
    };
    const { deptId } = principal;
    if (isMissing(deptId) || !principal.scopes?.some((scope) => scope.type === 'deptAndChildren')) return store([]);
    const descendantsOf = call.settings.dataScope?.descendantsOf;
    if (!descendantsOf) throw misconfigured('which is not set. Add it to the options');

    // It reads the whole department tree, whatever the statement that needs it is under.
    const rules = { ...RULES_FOR.helper, dataScope: undefined };
    const answer = asApplication({ rules, purpose: { lender, slot: call.slot } }, () => descendantsOf(deptId));
    if (!isThenable(answer)) return store(answer);
    const loading = Promise.resolve(answer)
      .then(store)
      .finally(() => this.pending.delete(principal));
    this.pending.set(principal, { loading, lender });
    return loading;
  };
}
