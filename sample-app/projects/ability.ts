import { AbilityBuilder, createMongoAbility, type MongoAbility } from '@casl/ability';
import type { Principal } from 'nestjs-data-guard';

export function abilityFor({ userId }: Principal): MongoAbility {
  const { can, cannot, build } = new AbilityBuilder(createMongoAbility);
  can('manage', 'Project', { ownerId: userId });
  can('read', 'Project', { members: { $elemMatch: { userId } } });
  cannot('update', 'Project', { archived: true }).because('An archived project stays as it is.');
  return build();
}
