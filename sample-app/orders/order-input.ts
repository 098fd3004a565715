import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { isCount, isShortText } from './fields';

export class OrderInput {
  @ApiProperty({ example: 'Anvils' }) title!: string;
  @ApiProperty({ example: 100 }) amount!: number;
  @ApiPropertyOptional({ description: 'For a change: the version that was loaded.' }) version?: number;
}

export const orderInput: PipeTransform<Partial<Record<keyof OrderInput, unknown>> | undefined, OrderInput> = {
  transform({ title, amount, version } = {}) {
    if (isShortText(title) && isCount(amount) && (version === undefined || isCount(version)))
      return { title, amount, version };
    throw new BadRequestException(
      'An order needs a title of up to 200 characters and a whole amount, and may have a version.',
    );
  },
};
