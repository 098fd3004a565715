import { join, sep } from 'node:path';
import type { Context, Purpose } from '../../../context/context';
import type { Settings } from '../../../options/schema';

declare module '../../../context/context' {
  interface Purpose {
    /** The application's frames, taken where it entered the ORM. */
    readonly stack?: readonly string[];
  }
}

const LIBRARY = join(__dirname, '../../..') + sep;
const MAX_FRAMES = 60;

function applicationFrame(site: NodeJS.CallSite): string[] {
  const file = site.getFileName()?.replace(/^file:\/\//, '');
  if (!file || file.startsWith('node:') || file.startsWith(LIBRARY) || /[\\/]node_modules[\\/]/.test(file)) return [];
  const name = site.getFunctionName() ?? site.getMethodName();
  if (!name) return [];
  const type = site.getTypeName();
  return [type && type !== 'Object' && !name.includes('.') ? `${type}.${name}` : name];
}

/** The application's frames, outermost first. A caller that does not await is on the stack only until the first await. */
function captureStack(): string[] {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: unknown } = {};
  try {
    Error.stackTraceLimit = MAX_FRAMES;
    Error.prepareStackTrace = (_error, sites) => sites;
    Error.captureStackTrace(holder);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]).flatMap(applicationFrame).reverse() : [];
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** The stack for the comment, taken at the outermost entry into the ORM. */
export function stackFor({ purpose }: Context, settings: Settings): Purpose['stack'] {
  return settings.marking?.stack ? (purpose.stack ?? captureStack()) : undefined;
}
