import { LRUCache } from 'lru-cache';
import { isAbsolute, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const LIBRARY = join(__dirname, '..') + sep;
const MAX_FRAMES = 50;
const PACKAGE = /^.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
/** Packages that only carry a call to the database, or a request to its handler. */
const CARRIERS =
  /^(typeorm(-transactional)?|nestjs-(cls|data-guard)|rxjs|tslib|pg(-.*)?|mysql2|express|router|fastify|(@nestjs(-cls)?|@opentelemetry|@vitest)[\\/].*|jest-.*)$/;

/** A function on the stack that is the application's, or a dependency's that does work of its own. */
export class Site {
  constructor(
    private readonly site: NodeJS.CallSite,
    readonly file: string,
    readonly isDependency: boolean,
  ) {}

  /** It is not running, but waits for the one before it. */
  get isAwaiting(): boolean {
    return this.site.isAsync();
  }

  /** `Class.method` or `function`. Undefined for one without a name. */
  get name(): string | undefined {
    const name = this.site.getFunctionName() ?? this.site.getMethodName();
    const type = this.site.getTypeName();
    const hasClass = type && !['Object', 'Function', 'Proxy', 'Module'].includes(type) && !name?.includes('.');
    return name ? (hasClass ? `${type}.${name}` : name) : undefined;
  }

  /** `file:line`, in the source if the process applies source maps, and from the working directory if it is in that. */
  get location(): string {
    const [, file = this.file, line = this.site.getLineNumber()] =
      /(?:\(|at (?:async )?)((?:file:|[A-Z]:)?[\\/][^\n]*):(\d+):\d+\)?\s*$/.exec(this.formatted()) ?? [];
    const path = relative(process.cwd(), pathOf(file));
    return `${path.startsWith('..') || isAbsolute(path) ? pathOf(file) : path}:${line}`;
  }

  private formatted(): string {
    try {
      return String(Error.prepareStackTrace?.(new Error(), [this.site]));
    } catch {
      // The host's formatter may expect more than it is given.
      return '';
    }
  }
}

const pathOf = (file: string): string => (file.startsWith('file:') ? fileURLToPath(file) : file);

/** For each file that has been on a stack: where it is, or false for one that only carries calls. */
const files = new LRUCache<string, { file: string; isDependency: boolean } | false>({ max: 5000 });

function describeFile(given: string): { file: string; isDependency: boolean } | false {
  const file = pathOf(given);
  const name = PACKAGE.exec(file)?.[1];
  const isCarrier = file.startsWith('node:') || file.startsWith(LIBRARY) || CARRIERS.test(name ?? '');
  return !isCarrier && { file, isDependency: name !== undefined };
}

function siteOf(site: NodeJS.CallSite): Site[] {
  const given = site.getFileName() ?? 'node:';
  let known = files.get(given);
  if (known === undefined) files.set(given, (known = describeFile(given)));
  return known ? [new Site(site, known.file, known.isDependency)] : [];
}

/** The stack as it is now, with the functions that await it. V8 makes objects of the frames only when they are read. */
export class Trace {
  private readonly holder: Error;
  private read?: readonly Site[];

  constructor() {
    const { stackTraceLimit } = Error;
    // Not assigned, which would throw where the built-ins are frozen.
    Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
    this.holder = new Error();
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }

  /** Innermost first. */
  get sites(): readonly Site[] {
    return (this.read ??= this.frames().flatMap(siteOf));
  }

  /** Of every function, whoever's it is. */
  get files(): string[] {
    return this.frames().map((site) => pathOf(site.getFileName() ?? ''));
  }

  private frames(): NodeJS.CallSite[] {
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
    const { prepareStackTrace } = Error;
    Reflect.set(Error, 'prepareStackTrace', (_error: Error, sites: NodeJS.CallSite[]) => sites);
    const stack: unknown = this.holder.stack;
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    return Array.isArray(stack) ? (stack as NodeJS.CallSite[]) : [];
  }
}
