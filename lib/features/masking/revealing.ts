import { type Principal, snapshot } from '../../context/principal';
import type { Section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { ShapeNeeded, type Shaper } from '../../pipeline/guard';
import { andThen } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import { OncePerPrincipal, undecorated } from '../row-filter/once-per-principal';
import type { FilterInput } from '../row-filter/row-filter';
import { COLUMNS } from './masking.options';

/** The columns that a principal sees as they are stored. */
export interface Revealed {
  readonly columns: true | readonly string[];
  readonly key: string;
}

const NONE: Revealed = { columns: [], key: '[]' };
const ALL: Revealed = { columns: true, key: 'all' };

function read(answer: unknown): Revealed {
  // As `principal.isAdmin` is, for one who is not.
  if (answer === undefined || answer === null || typeof answer === 'boolean') return answer ? ALL : NONE;
  const { data } = COLUMNS.schema.safeParse(answer);
  if (!data) throw new DataGuardError('INVALID_OPTION', `masking.reveal must give true, false or ${COLUMNS.takes}.`);
  const columns = [...new Set(data)].sort();
  return { columns, key: JSON.stringify(columns) };
}

const bySection = new WeakMap<object, OncePerPrincipal<Revealed>>();

function answersOf({ settings, runtime }: Call): OncePerPrincipal<Revealed> {
  const section = settings.masking as object;
  if (!bySection.has(section)) bySection.set(section, new OncePerPrincipal(undecorated(runtime)));
  return bySection.get(section) as OncePerPrincipal<Revealed>;
}

/** Undefined until the application has been asked. */
export function revealedTo(call: Call): Revealed | undefined {
  const { principal } = call.who;
  return principal && call.settings.masking?.reveal ? answersOf(call).of(principal) : NONE;
}

const byReveal: Shaper = (call, channel) => {
  const principal = call.who.principal as Principal;
  const ask = (): unknown => (call.settings.masking as Section<'masking'>).reveal?.(snapshot(principal) as Principal);
  return andThen(revealedTo(call) ?? answersOf(call).load(principal, call, channel, { ask, read }), ({ key }) => key);
};

/** For a plan, which then holds for all who get the same answer. */
export function revealedIn({ call, shapedBy }: FilterInput): Revealed {
  if (!call.settings.masking?.reveal) return NONE;
  if (!shapedBy?.includes(byReveal)) throw new ShapeNeeded(byReveal);
  return revealedTo(call) as Revealed;
}
