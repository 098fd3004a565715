import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { beforeEach } from 'vitest';

/** What Nest's logger was given during the current test. */
export const logs: string[] = [];

const record = (message) => void logs.push(String(message));
export const logger = { log: record, warn: record, error: record };

export const logged = (pattern) => logs.filter((line) => pattern.test(line));

Logger.overrideLogger(logger);
beforeEach(() => {
  Logger.overrideLogger(logger);
  logs.length = 0;
});
