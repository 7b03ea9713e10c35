import { Module } from '@nestjs/common';
import { MongooseModule } from '@nestjs/mongoose';
import { DeemeModule } from 'nestjs-deeme';
import { DeemeDashboardModule } from 'nestjs-deeme/dashboard';
import { AppController } from './app.controller.js';
import { AppService } from './app.service.js';
import { ClubModule } from './club.js';

@Module({
  imports: [
    MongooseModule.forRoot(process.env.MONGO_URL!),
    DeemeModule.forRoot({ app: 'club', backend: 'mongo' }),
    DeemeDashboardModule.forRoot({ authorize: () => true }),
    ClubModule,
  ],
  controllers: [AppController],
  providers: [AppService],
})
export class AppModule {}
