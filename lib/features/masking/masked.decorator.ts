import { checked } from '../../options/layer';
import { DataGuardError } from '../../support/data-guard.error';
import type { Mask } from './masking.api';
import { MASK } from './masking.options';

const byClass = new WeakMap<object, ReadonlyMap<string, Mask>>();

/** All that have been declared, as text. */
export const declaredMasks: string[] = [];

/** The masks on the properties of a class, with those that it inherits. */
export function masksOn(type: unknown): ReadonlyMap<string, Mask> {
  if (typeof type !== 'function') return new Map();
  return new Map([...masksOn(Object.getPrototypeOf(type)), ...(byClass.get(type) ?? [])]);
}

/**
 * Masks an entity's column in every statement, raw ones too. It switches masking on.
 *
 * @example
 * import { Column, Entity } from 'typeorm';
 *
 * @Entity()
 * class Customer {
 *   @Column() @Masked({ keepLast: 4 }) phone!: string;
 * }
 */
export function Masked(mask: Mask): PropertyDecorator {
  const given = checked(MASK, mask, '@Masked()');
  return ({ constructor }, key) => {
    if (typeof key !== 'string' || constructor === Function)
      throw new DataGuardError('INVALID_OPTION', '@Masked() goes on the property of a column.');
    byClass.set(constructor, new Map([...(byClass.get(constructor) ?? []), [key, given]]));
    declaredMasks.push(JSON.stringify([constructor.name, key, given]));
  };
}
