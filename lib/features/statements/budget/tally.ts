declare module '../../../context/context' {
  interface Unit {
    tally?: Tally;
    /** With those that a decorator has taken out of the tally. */
    statements?: number;
  }
}

const MAX_SHAPES = 1000;

/** What one request, `runAs()` or decorated call has sent. */
export class Tally {
  statements = 0;
  private shapes?: Map<string, { count: number; lists: string }>;
  private reported?: Set<string>;

  /** How often the shape has come by now. A read whose list has other values than the last time is a chunk. */
  repeat(shape: string, lists: string): number {
    const shapes = (this.shapes ??= new Map<string, { count: number; lists: string }>());
    const seen = shapes.get(shape);
    if (!seen) {
      if (shapes.size < MAX_SHAPES) shapes.set(shape, { count: 1, lists });
      return 1;
    }
    if (lists === '' || lists === seen.lists) return ++seen.count;
    seen.lists = lists;
    return 1;
  }

  isNew(subject: string): boolean {
    const reported = (this.reported ??= new Set());
    return !reported.has(subject) && reported.size < MAX_SHAPES && Boolean(reported.add(subject));
  }
}
