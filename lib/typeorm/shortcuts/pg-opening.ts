import type { Opening } from '../connection/opening';
import { isTested } from './tested-code';

const OPENING = Symbol('opening');

/** What pg gives a query to write its messages with. */
interface Wire {
  parse(message: { text: string }): void;
  bind(message: object): void;
  execute(message: object): void;
}

interface Query {
  [OPENING]: Opening;
  submit: unknown;
  prepare: (this: Query, wire: Wire) => void;
  handleCommandComplete: (this: Query, ...message: unknown[]) => void;
}

const inherited = (query: Query): Query => Object.getPrototypeOf(query) as Query;

function prepare(this: Query, wire: Wire): void {
  wire.parse({ text: this[OPENING].sql });
  wire.bind({});
  wire.execute({});
  inherited(this).prepare.call(this, wire);
}

function handleCommandComplete(this: Query, ...message: unknown[]): void {
  if (this[OPENING].hasArrived) inherited(this).handleCommandComplete.apply(this, message);
  else this[OPENING].hasArrived = true;
}

/** Whether `putInFront()` works for a client's queries. Tracing, which patches the client, must see each statement. */
export function canCarry(client: { query: unknown; constructor: { Query?: { prototype: object } } }): boolean {
  const methods = client.constructor.Query?.prototype as Query | undefined;
  return methods?.prepare !== undefined && [client.query, methods.submit, methods.prepare].every(isTested);
}

/**
 * Spares a round trip: an unnamed query with values gets the BEGIN ahead of its own messages. There is no Sync between
 * them, and after an error the server skips all up to the next one, so the query never runs without the BEGIN.
 */
export function putInFront(given: object, opening: Opening): void {
  const query = given as Query;
  query[OPENING] = opening;
  query.prepare = prepare;
  query.handleCommandComplete = handleCommandComplete;
}
