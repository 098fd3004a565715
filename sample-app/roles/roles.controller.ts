import { Body, Controller, Get, NotFoundException, Param, ParseIntPipe, Patch, Post, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import type { Repository } from 'typeorm';
import { DemoTokenGuard } from '../auth/demo-token.guard';
import { Role } from '../entities/organisation';
import { isCount } from '../orders/fields';
import { NameInput, nameInput } from './name-input';

/** Nothing here knows of tenants, of built-in roles or of read-only users. */
@ApiBearerAuth()
@UseGuards(DemoTokenGuard)
@Controller('roles')
export class RolesController {
  constructor(@InjectRepository(Role) private readonly roles: Repository<Role>) {}

  @Get()
  list(): Promise<Role[]> {
    return this.roles.find({ order: { id: 'ASC' } });
  }

  @Post()
  create(@Body(nameInput) input: NameInput): Promise<Role> {
    return this.roles.save(input);
  }

  @Patch(':id')
  async rename(@Param('id', ParseIntPipe) id: number, @Body(nameInput) input: NameInput): Promise<Role> {
    const role = isCount(id) && (await this.roles.findOneBy({ id }));
    if (!role) throw new NotFoundException();
    return this.roles.save({ ...role, ...input });
  }
}
