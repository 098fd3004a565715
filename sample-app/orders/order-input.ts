import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';

export class OrderInput {
  @ApiProperty({ example: 'Anvils' }) title!: string;
  @ApiProperty({ example: 100 }) amount!: number;
  @ApiPropertyOptional({ description: 'For a change: the version that was loaded.' }) version?: number;
}

const isCount = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < 2 ** 31;

export const orderInput: PipeTransform<Partial<Record<keyof OrderInput, unknown>> | undefined, OrderInput> = {
  transform({ title, amount, version } = {}) {
    const isTitle = typeof title === 'string' && title.length <= 200 && !title.includes('\0');
    if (isTitle && isCount(amount) && (version === undefined || isCount(version))) return { title, amount, version };
    throw new BadRequestException(
      'An order needs a title of up to 200 characters and a whole amount, and may have a version.',
    );
  },
};
