import { createHash } from 'node:crypto';
import { compileFunction } from 'node:vm';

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
      '8410fdcad57f 9f43fca054cd b71c8894e089 5b0dbd652b88 5c237f34d8e5 2fb3c59c7b91 e24276aa89ea 0829c1054246 ' +
      '3a1d4d211eb4 88cba48805fd b9bf3a297d2d 05e149943f65 e894ba3d6d5f 91cd73492497 fd897b027dd1 cd94071de044 ' +
      '2eb241189df3 0028ba4f41e5 8e9c51718c8c 8e4391269245 61085a194392 00cb6c280983 3c23fd05a7b4 80591c9ad802 ' +
      '5deded75bb9f 8ff2e0dc4479 8f6ef360e0f6 642ae74a2148 40ab5e800572 2c461e03a389 33359f8cb60e e3fbb222c0d0 ' +
      'a5f3d453f27d 7898fb1c2043 42cd4e287f8b 16f3ee2a2a75 3bcd8c0e4306 cb66f55832cf 457b87d74dcd 87f7d1ea737c ' +
      '70ca0494ab96 865e620f2fdc 90696b96ae7d b9fd2dcd6419 12652c421b3c 33a185a117f3 78708a0653f5 aaa381c1c133 ' +
      '9838c08a92b8 6533f25e707f d94abf9ad08d a1d195a63a9a 0b8c09873fc5 1c123950dc47 a797f647c7a4 0c8eec65e56b ' +
      '6858219e83dd e7cf411f5924 111c22e5286b a7d93d44034e 9196ea906057 8ff342d5baec ac85bf523e83 957c8e0ffc30 ' +
      '449eb29056b8 c367b66c8b1c 9febdabd4baf 830db0c77883 f0bdf5fbb57b cff161972722 ead1dc08bfbe b7f84f768591 ' +
      '66226850e789 06ab27188eaf 54da3f3d4fdb c6185a93dcf4',
    '0.3.21': 'ad7e1817c89a eb041df3e3a7 fff15fe5046a 02300c25c9c6 3548d193e9e3 aa5cd7f13d16 2a3ce0fbc617',
    '0.3.22':
      '9b02684fdbcd 6fd02a809fe9 8cbff111e1cc d4afca5c70be f70616680068 3642273d6f66 9f44f861a5b7 34a53fd7461e ' +
      '154e59aff357 ae58a0aae6f0 8516ba0f0023 29154ec9ba45 3d5911b3f696 5cea302a7893',
    '0.3.23': 'fbc131569426 c1151a30c93b e306e3970f1d 6bf18b90cb48',
    '0.3.24': '30755d262259 7efe099cd2d4 347120ce9df5 4cff73a0ca14 71cd7982d89b 1c25acc1578a',
    '0.3.25': '0288c165be82 0b5c7587be0a 8d0196da573e 0d8fe9b80758',
    '0.3.26': 'c5eb25d66da6 73a845756675',
    '0.3.27': 'bf000f058602 ac7637a6cac3 046a9b4269ce a25cf1cbee64 5bb319c84be5',
    '0.3.28': '293d1cb0cf83 f55afccd30b9 cf6fffe06fe2',
    '0.3.29': '19db9457a239 c588f1132330 8ce7bef89ee4 bdfbf48bb283 3fa640f7e733',
    '0.3.30': '4a5d3a2bc2da 40dc213622cf f2fb900f3ce2',
    '0.3.31': '06de55de312e ff33516d8edb 741c59584ea4',
    '1.0.0':
      'f5492dcca203 49d543819163 adfda825a6e0 94009187ee0c 22955390c6e5 b1b31200fcfe d70796386639 e21b1d9eae7f ' +
      '191ac53e1135 5c2925e199e2 6dd726cef5bc 345131d71809 7d2669629498 b16235468c39 ffc640f55ab0 c8caf5794fc3 ' +
      'eeec846a9433 82761125b832 482517c7dbfe e9f1c772ea24 13349abf2e7b 8d47fe0cfcda d482de6b08cd 724a97ce0073 ' +
      '8f510d666647 e1e3e0678229 c0e1c3c819a2 a9e0557cb414 b8dfad935202 a497628a66b6 1bd012f3aad1 85f336ea4ca1 ' +
      'bcdd699506ac 5c1c081419ce 4c9959a3606d 43e480705436 acd282dd2060 7da37ef82a16 b2cc4880eeda 22a2d88d0646 ' +
      'ba85879163d0 323d211c2961 0d7477742387 9c6464d49ef8 9052e69c9501 85164a1bda07 9468cdfbb1ab b809c2537ac5 ' +
      '10da36937ce7 2905daa53631 0ffec9b76cb0 229cf40de9e6 9f817f2aef5f a3d3f7efca29 acaf8d5ed263 8c409e8c8678 ' +
      'ebe00cd61073 c49a5efd8f40 4230fee54add 2680e00e1a58 eef03030a1f9 e4cc62b23ff8 4990157b4989 9b24a27d68a8 ' +
      '6b4ef14d0bc0 8402a9109b2f 3b053dcb933f 4e68eaf9bbb9 926521dd033a',
    '1.1.0': 'a9824cc4fdfe 5dcff708476e b443d8b99e15 24af1cdf50e1 121b75a9e350 665620fb9472 575e0f1a3c37',
    '1.1.1': '92796e02c6b6 31339cbafa44 247b6e0e1f20 270cd2401642',
    '1.1.2': '2e4fe1537d89',
    '1.1.3': '51f0035eaba1 59bc33fa1c79 891284f9575c e8b7a8cddec8',
    '1.1.4': '7e39bfdca66b fa6b3fceebdf 6eb3b44d98a7',
    'pg 8.23.1': 'b85c0e5db5c8 e0d6c16a8642 448358500f48 37a5d2a4f601 bc0ac953dc4f',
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

type Comparison = (methods: object, passed: readonly unknown[]) => boolean;

/** Gives the check that all those methods of an object are tested ones, at the time of asking. `list` becomes code. */
export function testOf(holder: object | undefined, list: string): () => boolean {
  if (!holder) return () => false;
  const [methods, names] = [holder as Record<string, unknown>, list.split(' ')];
  // V8 reads a property several times faster where the code spells out its name.
  const comparisons = names.map((name, at) => `methods.${name} === passed[${at}]`);
  const areSame = compileFunction(`return ${comparisons.join(' && ')};`, ['methods', 'passed']) as Comparison;
  let passed: unknown[] = [];
  return () => {
    if (areSame(methods, passed)) return true;
    const present = names.map((name) => methods[name]);
    if (present.every(isTested)) passed = present;
    return passed === present;
  };
}
