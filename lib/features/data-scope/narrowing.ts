import type { Rules } from '../../context/context';
import type { DataScopeOptions } from './data-scope.api';

declare module '../../context/context' {
  interface Rules {
    readonly dataScope?: Narrowing;
  }
}

const widened = new WeakMap<DataScopeOptions, Map<string, DataScopeOptions>>();

function withTable(scope: DataScopeOptions, table: string): DataScopeOptions {
  const byTable = widened.get(scope) ?? new Map<string, DataScopeOptions>();
  const result = byTable.get(table) ?? { ...scope, tables: [...(scope.tables ?? []), table] };
  widened.set(scope, byTable.set(table, result));
  return result;
}

/** The `@DataScope()`s that a call is inside. Equal ones are one object, as plans are kept by its identity. */
export class Narrowing {
  static readonly NONE = new Narrowing([]);
  private readonly inner = new WeakMap<DataScopeOptions, Narrowing>();

  private constructor(
    /** Innermost first, and each once. */
    readonly scopes: readonly DataScopeOptions[],
  ) {}

  /** With more scopes inside these. */
  around(scopes: readonly DataScopeOptions[]): Narrowing {
    return scopes.reduceRight<Narrowing>((outer, scope) => outer.with(scope), this);
  }

  /** Each scope for an alias also names the table that the alias stands for, if there is one. */
  withAliases(tableOf: (alias: string) => string | undefined): Narrowing {
    if (this.scopes.every(({ alias }) => alias === undefined)) return this;
    return Narrowing.NONE.around(
      this.scopes.map((scope) => {
        const table = scope.alias && tableOf(scope.alias);
        return table && !scope.tables?.includes(table) ? withTable(scope, table) : scope;
      }),
    );
  }

  private with(scope: DataScopeOptions): Narrowing {
    let narrowing = this.inner.get(scope);
    if (!narrowing) {
      const others = this.scopes.filter((each) => each !== scope);
      const isNew = others.length === this.scopes.length;
      narrowing = isNew ? new Narrowing([scope, ...others]) : Narrowing.NONE.around([scope, ...others]);
      this.inner.set(scope, narrowing);
    }
    return narrowing;
  }
}

/** The rules with more scopes inside their own. */
export function narrowed({ dataScope = Narrowing.NONE }: Rules, scopes: readonly DataScopeOptions[]): Narrowing {
  return dataScope.around(scopes);
}
