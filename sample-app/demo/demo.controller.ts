import { Controller, Get, HttpCode, NotFoundException, Param, Post, Req, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { DataGuardError } from 'nestjs-data-guard';
import { DemoTokenGuard, type SignedInRequest } from '../auth/demo-token.guard';
import { DirectoryService } from '../auth/directory.service';
import { ScenariosService } from './scenarios.service';
import { type RecordedStatement, SqlRecorder } from './sql-recorder';

interface Run {
  statements: RecordedStatement[];
  result?: unknown;
  refusal?: { code: string; status: number; message: string };
}

/** FOR THE DEMO ONLY: it hands out tokens, SQL and the messages that belong in a log. */
@Controller('demo')
export class DemoController {
  constructor(
    private readonly directory: DirectoryService,
    private readonly scenarios: ScenariosService,
    private readonly recorder: SqlRecorder,
  ) {}

  @Get()
  async choices(): Promise<object> {
    const users = await this.directory.everyUser();
    return {
      users: users.map(({ login, scopes }) => ({ login, token: `demo-${login}`, scope: scopes[0].type })),
      scenarios: [...this.scenarios.byName].map(([name, { title, about }]) => ({ name, title, about })),
    };
  }

  @Post(':scenario')
  @HttpCode(200)
  @ApiBearerAuth()
  @UseGuards(DemoTokenGuard)
  async run(@Param('scenario') name: string, @Req() { user }: SignedInRequest): Promise<Run> {
    const scenario = this.scenarios.byName.get(name);
    if (!scenario) throw new NotFoundException();
    const statements: RecordedStatement[] = [];
    try {
      return { result: await this.recorder.record(statements, () => scenario.run(user), scenario.find), statements };
    } catch (error) {
      if (!(error instanceof DataGuardError)) throw error;
      return { refusal: { code: error.code, status: error.statusCode, message: error.message }, statements };
    }
  }
}
