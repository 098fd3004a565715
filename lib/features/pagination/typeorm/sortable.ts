import type { Builder } from '../../../typeorm/builders/internals';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import { isExcluded } from '../class-transformer';

/** Types that the database cannot order. */
const UNORDERED =
  /^(json|xml|geometry\w*|geography|point|line|lseg|box|path|circle|(multi)?(point|linestring|polygon))$/;

function isSerialised({ embeddedMetadata, propertyName, target }: ColumnMetadata, entity: unknown): boolean {
  let owners = [entity, ...(embeddedMetadata ? [] : [target])];
  for (const embedded of embeddedMetadata?.embeddedMetadataTree ?? []) {
    if (owners.some((owner) => isExcluded(owner, embedded.propertyName))) return false;
    owners = [embedded.type];
  }
  return !owners.some((owner) => isExcluded(owner, propertyName));
}

export function canBeOrdered(column: ColumnMetadata): boolean {
  return column.isSelect && !column.isVirtual && !column.isVirtualProperty && !UNORDERED.test(String(column.type));
}

/** What a client may sort by unless told otherwise. An order, and a cursor above all, tells a column's values. */
export function sortableOf({ expressionMap: { mainAlias, selects } }: Builder): string[] {
  const { name, metadata } = mainAlias as NonNullable<typeof mainAlias>;
  const selected = new Set(selects.map(({ selection }) => selection));
  // TypeORM selects the primary key in any case, and every cursor ends in it.
  return metadata.columns
    .filter((column) => column.isPrimary || selected.has(name) || selected.has(`${name}.${column.propertyPath}`))
    .filter((column) => canBeOrdered(column) && isSerialised(column, metadata.target))
    .map((column) => column.propertyPath);
}
