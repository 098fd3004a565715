import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { SkipTenant } from 'nestjs-data-guard';
import type { Repository } from 'typeorm';
import { Department, User } from '../entities/organisation';

@Injectable()
export class DirectoryService {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    @InjectRepository(Department) private readonly departments: Repository<Department>,
  ) {}

  /** Login comes before there is a tenant. */
  @SkipTenant({ tables: [User] })
  findByLogin(login: string): Promise<User | null> {
    return this.users.findOneBy({ login });
  }

  @SkipTenant({ tables: [User] })
  everyUser(): Promise<User[]> {
    return this.users.find({ order: { id: 'ASC' } });
  }

  async descendantsOf(deptId: number): Promise<number[]> {
    const all = await this.departments.find();
    const found = new Set([deptId]);
    for (const id of found) for (const child of all) if (child.parentId === id) found.add(child.id);
    return [...found];
  }
}
