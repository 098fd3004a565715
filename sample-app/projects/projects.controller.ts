import {
  BadRequestException,
  Body,
  Controller,
  Get,
  NotFoundException,
  Param,
  ParseIntPipe,
  Patch,
  Post,
  Put,
  Req,
  UseGuards,
} from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import type { Repository } from 'typeorm';
import { DemoTokenGuard, type SignedInRequest } from '../auth/demo-token.guard';
import { Member, Project } from '../entities/projects';
import { isCount } from '../orders/fields';
import { NameInput, nameInput } from '../roles/name-input';

/** Nothing here asks who may do what. The rules are in `ability.ts`. */
@ApiBearerAuth()
@UseGuards(DemoTokenGuard)
@Controller('projects')
export class ProjectsController {
  constructor(
    @InjectRepository(Project) private readonly projects: Repository<Project>,
    @InjectRepository(Member) private readonly members: Repository<Member>,
  ) {}

  @Get()
  list(): Promise<Project[]> {
    return this.projects.find({ relations: { members: true }, order: { id: 'ASC', members: { userId: 'ASC' } } });
  }

  @Post()
  create(@Body(nameInput) input: NameInput, @Req() { user }: SignedInRequest): Promise<Project> {
    return this.projects.save({ ...input, ownerId: Number(user.userId) });
  }

  @Patch(':id')
  async rename(@Param('id', ParseIntPipe) id: number, @Body(nameInput) input: NameInput): Promise<Project> {
    return this.projects.save({ ...(await this.one(id)), ...input });
  }

  @Put(':id/members/:userId')
  async invite(@Param('id', ParseIntPipe) id: number, @Param('userId', ParseIntPipe) userId: number): Promise<Member> {
    if (!isCount(userId)) throw new BadRequestException('That is no id of a user.');
    return this.members.save({ projectId: (await this.one(id)).id, userId });
  }

  private async one(id: number): Promise<Project> {
    const project = isCount(id) && (await this.projects.findOneBy({ id }));
    if (!project) throw new NotFoundException();
    return project;
  }
}
