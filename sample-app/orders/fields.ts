export const isCount = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < 2 ** 31;

export const isShortText = (value: unknown): value is string =>
  typeof value === 'string' && value.length <= 200 && !value.includes('\0');
