import { type DataGuardError, isForClients } from '../support/data-guard.error';
import { log } from '../support/log';
import { detached } from './frames';

type Level = Parameters<typeof log>[0];

const MAX_LINES = 1000;
const SUMMARY_MS = 60_000;

/** Keeps what happens often from flooding the log. */
export class ThrottledLog {
  private readonly lines = new Map<string, { level: Level; text: string; count: number; logged: number }>();
  private readonly said = new Set<string>();
  private timer?: NodeJS.Timeout;

  /** For subjects of which the code and the schema have only so many. */
  isNew(subject: string): boolean {
    return !this.said.has(subject) && Boolean(this.said.add(subject));
  }

  warnOnce(text: string, subject = text): void {
    if (this.isNew(subject)) log('warn', text);
  }

  /** What a client has got wrong is told to the client alone. */
  refusal({ code, statusCode, message, place = '' }: DataGuardError): void {
    if (!isForClients(code)) this.at(place, statusCode < 500 ? 'warn' : 'error', `${code}: ${message} At ${place}.`);
  }

  /** Lines of one place that differ only in their numbers are the same. */
  at(place: string, level: Level, given: string): void {
    const text = given.replace(/\p{Cc}+/gu, ' ');
    this.log(`${place}\n${text.replace(/(?<![\w"$])\d+/g, '')}`, level, text);
  }

  /** Logs a line the first time, and from then on once a minute with the number of its repeats. */
  log(id: string, level: Level, text: string): void {
    const line = this.lines.get(id) ?? { level, text, count: 0, logged: 1 };
    // The most recent come last.
    this.lines.delete(id);
    this.lines.set(id, Object.assign(line, { text, count: line.count + 1 }));
    if (line.count === 1) log(level, text);
    else this.timer ??= detached(() => setTimeout(() => this.flush(), SUMMARY_MS).unref());
    if (this.lines.size <= MAX_LINES) return;
    const [oldest] = this.lines.keys();
    this.summarise(oldest);
    this.lines.delete(oldest);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const id of this.lines.keys()) this.summarise(id);
  }

  private summarise(id: string): void {
    const line = this.lines.get(id);
    if (!line || line.count === line.logged) return;
    log(line.level, `${line.count} times so far: ${line.text}`);
    line.logged = line.count;
  }
}

/** For what happens where no guard is known. */
export const processLog = new ThrottledLog();
