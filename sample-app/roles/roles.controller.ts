import {
  BadRequestException,
  Body,
  Controller,
  Get,
  NotFoundException,
  Param,
  ParseIntPipe,
  Patch,
  type PipeTransform,
  Post,
  UseGuards,
} from '@nestjs/common';
import { ApiBearerAuth, ApiProperty } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import type { Repository } from 'typeorm';
import { DemoTokenGuard } from '../auth/demo-token.guard';
import { Role } from '../entities/organisation';
import { isCount, isShortText } from '../orders/fields';

class RoleInput {
  @ApiProperty({ example: 'Dispatcher' }) name!: string;
}

const roleInput: PipeTransform<{ name?: unknown } | undefined, RoleInput> = {
  transform({ name } = {}) {
    if (isShortText(name)) return { name };
    throw new BadRequestException('A role needs a name of up to 200 characters.');
  },
};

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
  create(@Body(roleInput) input: RoleInput): Promise<Role> {
    return this.roles.save(input);
  }

  @Patch(':id')
  async rename(@Param('id', ParseIntPipe) id: number, @Body(roleInput) input: RoleInput): Promise<Role> {
    const role = isCount(id) && (await this.roles.findOneBy({ id }));
    if (!role) throw new NotFoundException();
    return this.roles.save({ ...role, ...input });
  }
}
