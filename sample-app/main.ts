import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { join } from 'node:path';
import { AppModule } from './app.module';
import { loadEnvFile } from './env-file';

async function main(): Promise<void> {
  loadEnvFile('.env');
  const app = await NestFactory.create<NestExpressApplication>(AppModule);
  // The page has no build step, so it is served from the source tree.
  app.useStaticAssets(join(__dirname, '../../sample-app/demo/page'));
  const about = new DocumentBuilder()
    .setTitle('Order back office')
    .setDescription('A demo. Authorize with demo-acme-admin or demo-globex-admin.')
    .addBearerAuth()
    .build();
  SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, about), {
    swaggerOptions: { validatorUrl: null },
  });
  app.enableShutdownHooks();
  // Loopback alone: the demo tokens let anyone in.
  await app.listen(process.env.PORT || 3000, '127.0.0.1');
  Logger.log(`Listening on ${await app.getUrl()}`, 'SampleApp');
}

void main();
