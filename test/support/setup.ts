import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { beforeEach } from 'vitest';
import { proof } from '../../lib/typeorm/shortcuts/memo';
import { logger, logs } from './logs';

// Every test that loads the source also shows that each remembered text is the one that TypeORM builds.
proof.isOn = true;

Logger.overrideLogger(logger);
beforeEach(() => {
  Logger.overrideLogger(logger);
  logs.length = 0;
});
