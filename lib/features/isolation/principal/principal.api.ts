import type { ExecutionContext } from '@nestjs/common';
import type { PrincipalInput } from '../../../context/principal';

/** Gives the principal of a request, after Nest's guards have run. */
export type PrincipalResolver = (
  context: ExecutionContext,
) => PrincipalInput | null | undefined | Promise<PrincipalInput | null | undefined>;
