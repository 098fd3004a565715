import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Department, User } from '../entities/organisation';
import { DirectoryService } from './directory.service';

@Module({
  imports: [TypeOrmModule.forFeature([User, Department])],
  providers: [DirectoryService],
  exports: [DirectoryService],
})
export class AuthModule {}
