import { describeCopies, otherCopies, ownCopy } from './copies';
import { log, quietly } from './log';

/** For a peer whose second copy leaves the data guarded, and so is no reason to stop an application. */
export function warnOfSecondCopy(name: string, effect: string): void {
  quietly(() => {
    const own = ownCopy(name);
    if (own) for (const other of otherCopies(own)) log('warn', describeCopies(own, other, effect));
  });
}
