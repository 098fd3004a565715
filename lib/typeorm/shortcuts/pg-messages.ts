import type { MarkedText } from '../../pipeline/plan';
import type { Opening } from '../connection/opening';
import { isTested } from './tested-code';

const OPENING = Symbol('opening');
const MARKED = Symbol('marked');
/** Past this, a copy costs more than the further writes. */
const MAX_JOINED_BYTES = 16_384;

interface Socket {
  readonly writable: boolean;
  write(message: Buffer): void;
}

/** What pg gives a query to write its messages with. */
interface Wire {
  stream: Socket;
  parse: (message: { text: string }) => void;
  bind(message: object): void;
  execute(message: object): void;
}

interface Query {
  [OPENING]?: Opening;
  [MARKED]?: MarkedText;
  readonly text: string;
  readonly name?: string | null;
  readonly types?: unknown;
  hasBeenParsed: () => boolean;
  submit: unknown;
  prepare: (this: Query, wire: Wire) => void;
  handleCommandComplete: (this: Query, ...message: unknown[]) => void;
}

class Messages implements Socket {
  readonly writable = true;
  private readonly all: Buffer[] = [];
  private bytes = 0;

  write(message: Buffer): void {
    this.all.push(message);
    this.bytes += message.length;
  }

  /** A copy, as pg's own lies in a buffer with others. */
  copyOfLast(): Buffer {
    const last = this.all[this.all.length - 1];
    return Buffer.alloc(last.length, last);
  }

  passTo(socket: Socket): void {
    const writes = this.bytes > MAX_JOINED_BYTES ? this.all : [Buffer.concat(this.all, this.bytes)];
    if (socket.writable) for (const bytes of writes) socket.write(bytes);
  }
}

const inherited = (query: object): Query => Object.getPrototypeOf(query) as Query;

const ALWAYS = (): boolean => true;

/** Writes the Parse message that pg has made of the same text before. Instrumentation may have changed the query. */
function repeatParse(query: Query, wire: Wire, messages: Messages): void {
  const marked = query[MARKED];
  if (!marked?.isRepeated || marked.sql !== query.text || query.name || query.types || !isTested(wire.parse)) return;
  if (marked.encoded) messages.write(marked.encoded);
  else {
    wire.parse({ text: marked.sql });
    marked.encoded = messages.copyOfLast();
  }
  query.hasBeenParsed = ALWAYS;
}

function prepare(this: Query, wire: Wire): void {
  const [{ stream }, messages, opening] = [wire, new Messages(), this[OPENING]];
  wire.stream = messages;
  try {
    if (opening) {
      wire.parse({ text: opening.sql });
      wire.bind({});
      wire.execute({});
    }
    repeatParse(this, wire, messages);
    inherited(this).prepare.call(this, wire);
  } finally {
    wire.stream = stream;
    messages.passTo(stream);
  }
}

function handleCommandComplete(this: Query, ...message: unknown[]): void {
  const opening = this[OPENING] as Opening;
  if (opening.hasArrived) inherited(this).handleCommandComplete.apply(this, message);
  else opening.hasArrived = true;
}

const writesAsTested = (methods: Query | undefined): boolean =>
  methods?.prepare !== undefined && isTested(methods.submit) && isTested(methods.prepare);

/** Whether a client's queries can take an opening. Tracing, which patches the client, must see each statement. */
export const canCarry = (client: { query: unknown; constructor: { Query?: { prototype: object } } }): boolean =>
  isTested(client.query) && writesAsTested(client.constructor.Query?.prototype as Query | undefined);

/**
 * Has a query with values write its five messages as one piece, and in front of them a save's BEGIN, which spares a
 * round trip. No Sync lies between the two. After an error the server skips all up to the next one, so the query never
 * runs without the BEGIN.
 */
export function joinMessages(given: object, opening: Opening | undefined, marked: MarkedText | undefined): void {
  const query = given as Query;
  if (!opening && !writesAsTested(inherited(query))) return;
  query.prepare = prepare;
  query[MARKED] = marked;
  if (!opening) return;
  query[OPENING] = opening;
  query.handleCommandComplete = handleCommandComplete;
}
