import { type CanActivate, type ExecutionContext, Injectable, UnauthorizedException } from '@nestjs/common';
import type { Principal } from 'nestjs-data-guard';
import { DirectoryService } from './directory.service';

declare module 'nestjs-data-guard' {
  interface Principal {
    isAdmin?: boolean;
  }
}

export interface SignedInRequest {
  headers: { authorization?: string };
  user: Principal;
}

/** FOR THE DEMO ONLY: the token is `demo-<login>`, so anyone can be anyone. */
@Injectable()
export class DemoTokenGuard implements CanActivate {
  constructor(private readonly directory: DirectoryService) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<SignedInRequest>();
    const login = /^Bearer demo-([\w-]+)$/.exec(request.headers.authorization ?? '')?.[1];
    const user = login ? await this.directory.findByLogin(login) : null;
    if (!user) throw new UnauthorizedException('Send a demo token, such as "Authorization: Bearer demo-acme-admin".');
    const { id: userId, tenantId, departmentId: deptId, scopes, readOnly } = user;
    request.user = { userId, tenantId, deptId, scopes, readOnly, isAdmin: user.login.endsWith('-admin') };
    return true;
  }
}
