import { type ArgumentsHost, Catch, type ExceptionFilter, Inject } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import { DataGuardError } from '../support/data-guard.error';
import { log } from '../support/log';

/** Other messages name tables, methods and remedies, which are for the log. */
const FOR_CLIENTS = new Set(['INVALID_PAGE_QUERY', 'INVALID_CURSOR', 'QUERY_VETOED']);
const SUMMARIES: Readonly<Record<number, string>> = {
  400: 'The request asks for too much data.',
  403: 'The request is not allowed on this data.',
  409: 'The request conflicts with stored data.',
};

@Catch(DataGuardError)
export class DataGuardExceptionFilter implements ExceptionFilter<DataGuardError> {
  constructor(@Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost) {}

  catch(error: DataGuardError, host: ArgumentsHost): unknown {
    const { statusCode, code } = error;
    const isForClient = FOR_CLIENTS.has(code);
    if (!isForClient) log(statusCode < 500 ? 'warn' : 'error', `${code}: ${error.message}`);
    const message = isForClient ? error.message : (SUMMARIES[statusCode] ?? 'Internal server error');
    if (host.getType() === 'rpc') return throwError(() => ({ status: 'error', code, message }));
    // GraphQL reports what a filter throws, with its extensions.
    if (host.getType() !== 'http') throw Object.assign(new DataGuardError(code, message), { extensions: { code } });
    const { httpAdapter } = this.adapterHost;
    const response = host.switchToHttp().getResponse<unknown>();
    if (httpAdapter.isHeadersSent(response)) httpAdapter.end(response);
    else httpAdapter.reply(response, { statusCode, code, message }, statusCode);
    return undefined;
  }
}
