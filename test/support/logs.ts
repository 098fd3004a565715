/** What Nest's logger was given during the current test. */
export const logs: string[] = [];

const record = (message) => void logs.push(String(message));
export const logger = { log: record, warn: record, error: record };

export const logged = (pattern) => logs.filter((line) => pattern.test(line));
