import { log } from '../support/log';
import { detached } from './frames';

type Level = Parameters<typeof log>[0];

const MAX_LINES = 1000;
const SUMMARY_MS = 60_000;

/** Logs a line the first time, and from then on once a minute with the number of its repeats. */
export class ThrottledLog {
  private readonly lines = new Map<string, { level: Level; text: string; count: number; logged: number }>();
  private timer?: NodeJS.Timeout;

  /** Lines that differ only in their numbers are the same, unless their `key` differs. */
  log(level: Level, given: string, key: string): void {
    const text = given.replace(/\p{Cc}+/gu, ' ');
    const id = `${key}\n${text.replace(/(?<![\w"$])\d+/g, '')}`;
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
