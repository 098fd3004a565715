import type { Call } from '../../pipeline/call';
import type { Dialect } from '../../sql/dialect';
import { fold, type Path } from '../../sql/names';
import { physicalName } from '../table-names/table-names.feature';

/** One that fails may be for a table that this statement has no use for. */
function resolvedIn(call: Call): Map<string, string | undefined> {
  const attempt = (logical: string): string | undefined => {
    try {
      return physicalName(logical, call);
    } catch {
      return undefined;
    }
  };
  return new Map(Object.keys(call.settings.tableNames || {}).map((logical) => [logical, attempt(logical)]));
}

/** Applies `tableNames` to parents, which the statement reads without naming them. */
export class ParentNames {
  /** The call, with the logical name of each parent that has been met. */
  readonly call: Call;
  private readonly logicalNames: Map<string, string>;
  private readonly met = new Set<string>();
  private resolved?: Map<string, string | undefined>;

  constructor(
    call: Call,
    private readonly dialect: Dialect,
  ) {
    this.logicalNames = new Map(call.logicalNames);
    // Not a copy, which would keep the caller's principal alive in the plan.
    this.call = Object.create(call, { logicalNames: { value: this.logicalNames } }) as Call;
  }

  /** Tells whether another call gives these parents the same names. Undefined where no name depends on the call. */
  get fits(): ((call: Call) => boolean) | undefined {
    return this.call.settings.tableNames ? (call) => this.areSameIn(call) : undefined;
  }

  logicalNameOf(table: string): string | undefined {
    return this.logicalNames.get(table);
  }

  physicalPathOf(path: Path): Path {
    if (!this.call.settings.tableNames) return path;
    const name = fold(path[path.length - 1], this.dialect.tableCase);
    const all = [...(this.resolved ??= resolvedIn(this.call))];
    this.met.add(name);
    const [logical, known] =
      all.find(([each]) => this.keyOf(each) === name) ??
      all.find(([, each]) => each && this.keyOf(each) === name) ??
      [];
    if (logical === undefined) return path;
    const text = known ?? physicalName(logical, this.call);
    this.logicalNames.set(text, logical);
    return [...path.slice(0, -1), { text, quoted: true }];
  }

  private areSameIn(call: Call): boolean {
    const { met, resolved } = this;
    if (!resolved) return true;
    return [...resolvedIn(call)].every(([logical, name]) => {
      const earlier = resolved.get(logical);
      return name === earlier || ![logical, name, earlier].some((each) => each && met.has(this.keyOf(each)));
    });
  }

  private keyOf(text: string): string {
    return fold({ text, quoted: true }, this.dialect.tableCase);
  }
}
