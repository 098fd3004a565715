import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { isCount, isShortText } from './fields';

export class ShipmentInput {
  @ApiProperty({ example: 1, description: 'Acme has the orders 1 to 6, and Globex 8 and 9.' }) orderId!: number;
  @ApiProperty({ example: 'Phoenix' }) destination!: string;
}

export const shipmentInput: PipeTransform<Partial<Record<keyof ShipmentInput, unknown>> | undefined, ShipmentInput> = {
  transform({ orderId, destination } = {}) {
    if (isCount(orderId) && isShortText(destination)) return { orderId, destination };
    throw new BadRequestException('A shipment needs the id of an order and a destination of up to 200 characters.');
  },
};
