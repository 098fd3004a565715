import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { beforeEach } from 'vitest';
import { logger, logs } from './logs';

Logger.overrideLogger(logger);
beforeEach(() => {
  Logger.overrideLogger(logger);
  logs.length = 0;
});
