import { createHash } from 'node:crypto';

/**
 * The digests of the methods of TypeORM and pg that the shortcuts stand in for, each under the version that brought it.
 * Such a method is known to read nothing that its shortcut misses. `docs/contributing/architecture.md` says how to add a version.
 */
const TESTED = new Set(
  Object.values({
    '0.3.20':
      '243bf3dbcc09 60c667c1c7de 22913791fb68 0d9a0b42ac65 81c57b8f5ecb 82723a18b952 fa3589f20f65 4953947b2263 ' +
      '26838ecc72d4 20d1186fb002 01e51bb9e819 ed6a2bb45515 da7e572665e9 a9e197fb9f73 91e127ccf18f 9c45feba04cd ' +
      'dfaf9267eefb 168b8804b1e4 711360d294c1 305f45b90245 77f55f2c9134 02f1fb1325c0 ba880e86b2bf 181ea57a7e53 ' +
      '8410fdcad57f 9f43fca054cd b71c8894e089 5b0dbd652b88 5c237f34d8e5 2fb3c59c7b91',
    '0.3.21': 'ad7e1817c89a eb041df3e3a7 fff15fe5046a 02300c25c9c6 3548d193e9e3 aa5cd7f13d16 2a3ce0fbc617',
    '0.3.22': '9b02684fdbcd 6fd02a809fe9 8cbff111e1cc d4afca5c70be f70616680068',
    '0.3.23': 'fbc131569426 c1151a30c93b e306e3970f1d',
    '0.3.26': 'c5eb25d66da6',
    '0.3.27': 'bf000f058602',
    '0.3.29': '19db9457a239',
    '1.0.0':
      'f5492dcca203 49d543819163 adfda825a6e0 94009187ee0c 22955390c6e5 b1b31200fcfe d70796386639 e21b1d9eae7f ' +
      '191ac53e1135 5c2925e199e2 6dd726cef5bc 345131d71809 7d2669629498 b16235468c39 ffc640f55ab0 c8caf5794fc3 ' +
      'eeec846a9433 82761125b832 482517c7dbfe e9f1c772ea24 13349abf2e7b 8d47fe0cfcda d482de6b08cd',
    '1.1.0': 'a9824cc4fdfe 5dcff708476e b443d8b99e15 24af1cdf50e1 121b75a9e350',
    '1.1.1': '92796e02c6b6 31339cbafa44 247b6e0e1f20',
    '1.1.2': '2e4fe1537d89',
    '1.1.3': '51f0035eaba1 59bc33fa1c79 891284f9575c',
    '1.1.4': '7e39bfdca66b fa6b3fceebdf',
    'pg 8.23.1': 'b85c0e5db5c8 e0d6c16a8642',
  }).flatMap((digests) => digests.split(' ')),
);

const verdicts = new WeakMap<object, boolean>();

export const digestOf = (method: object): string =>
  createHash('sha256').update(Function.prototype.toString.call(method)).digest('hex').slice(0, 12);

/** One that this version lacks is not called either. A patch, a spy or a minifier makes a method untested. */
export function isTested(method: unknown): boolean {
  if (typeof method !== 'function') return method === undefined;
  let verdict = verdicts.get(method);
  if (verdict === undefined) verdicts.set(method, (verdict = TESTED.has(digestOf(method))));
  return verdict;
}
