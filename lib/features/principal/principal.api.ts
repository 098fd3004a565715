import type { ExecutionContext } from '@nestjs/common';
import type { Principal, PrincipalInput } from '../../context/principal';

/** Gives the principal of a request, after Nest's guards have run. `outer` is that of a `runAs()` in its middleware. */
export type PrincipalResolver = (
  context: ExecutionContext,
  outer: Principal | undefined,
) => PrincipalInput | null | undefined | Promise<PrincipalInput | null | undefined>;
