import { type ArgumentsHost, Catch, type ExceptionFilter, Inject } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import type { Context } from '../context/context';
import { currentContext } from '../context/frames';
import { DataGuard } from '../data-guard';
import { placeOf } from '../pipeline/place';
import { DataGuardError, safeMessageOf } from '../support/data-guard.error';

/** An error that no statement caused, such as that of a method which paged nothing, has not been logged yet. */
export function logIfUnreported(guard: DataGuard, error: DataGuardError, context: Context): void {
  if (error.place !== undefined) return;
  const { caller, text } = placeOf(context);
  guard.runtime.log.refusal(error.locate(caller, text));
}

@Catch(DataGuardError)
export class DataGuardExceptionFilter implements ExceptionFilter<DataGuardError> {
  constructor(
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(DataGuard) private readonly guard: DataGuard,
  ) {}

  catch(error: DataGuardError, host: ArgumentsHost): unknown {
    const { statusCode, code } = error;
    const message = safeMessageOf(error);
    logIfUnreported(this.guard, error, currentContext());
    if (host.getType() === 'rpc') return throwError(() => ({ status: 'error', code, message }));
    // GraphQL reports what a filter throws, with its extensions. Nest would replace the code of an HttpException.
    const told = { name: error.name, code, statusCode, extensions: { code } };
    if (host.getType() !== 'http') throw Object.assign(new Error(message), told);
    const { httpAdapter } = this.adapterHost;
    const response = host.switchToHttp().getResponse<unknown>();
    if (httpAdapter.isHeadersSent(response)) httpAdapter.end(response);
    else httpAdapter.reply(response, { statusCode, code, message }, statusCode);
    return undefined;
  }
}
