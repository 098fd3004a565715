import type { Id, Principal } from '../../context/principal';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import { DataGuardError } from '../../support/data-guard.error';
import { OncePerPrincipal } from '../row-filter/once-per-principal';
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

/** The departments that a principal may see. */
export class Departments {
  /** `descendantsOf` reads the whole department tree, whatever the statement that needs it is under. */
  private readonly answers = new OncePerPrincipal<readonly Id[]>({ dataScope: undefined });

  of(principal: Principal): readonly Id[] {
    return this.answers.of(principal) ?? [];
  }

  readonly load = (call: Call, channel: Channel): Promise<void> | undefined => {
    const { principal } = call.who;
    if (!principal || this.answers.of(principal)) return undefined;
    const loading = this.answers.load(principal, call, channel, {
      ask() {
        const { deptId, scopes } = principal;
        if (isMissing(deptId) || !scopes?.some((scope) => scope.type === 'deptAndChildren')) return [];
        const descendantsOf = call.settings.dataScope?.descendantsOf;
        if (!descendantsOf) throw misconfigured('which is not set. Add it to the options');
        return descendantsOf(deptId);
      },
      read(descendants) {
        if (!Array.isArray(descendants)) throw misconfigured('which must return an array of department ids');
        return listed(principal, descendants as Id[]);
      },
    });
    return loading instanceof Promise ? loading.then(() => undefined) : undefined;
  };
}
