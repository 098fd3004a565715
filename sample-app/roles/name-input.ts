import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { isShortText } from '../orders/fields';

export class NameInput {
  @ApiProperty({ example: 'Dispatch' }) name!: string;
}

export const nameInput: PipeTransform<{ name?: unknown } | undefined, NameInput> = {
  transform({ name } = {}) {
    if (isShortText(name)) return { name };
    throw new BadRequestException('Give a name of up to 200 characters.');
  },
};
