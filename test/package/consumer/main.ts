import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MongooseModule } from '@nestjs/mongoose';
import {
  BaseDocument,
  Collection,
  DeemeModule,
  DeemeService,
  DeemeWorker,
  Document,
  Job,
  OnEvent,
  OnJob,
  Prop,
  Repository,
} from 'nestjs-deeme';
import { DeemeDashboardModule } from 'nestjs-deeme/dashboard';
import { testJob } from 'nestjs-deeme/testing';

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'person.joined': [name: string];
  }
  interface DeemeJobs {
    like: { id: string };
  }
}

@Document()
class Person extends BaseDocument {
  @Prop({ required: true }) readonly name!: string;
  @Prop({ default: 0 }) readonly likes!: number;
}

@Collection(Person)
class People extends Repository<Person> {}

@Injectable()
class Club {
  readonly welcomed: string[] = [];

  constructor(
    readonly deeme: DeemeService,
    readonly worker: DeemeWorker,
    readonly people: People,
  ) {}

  join(name: string): Promise<Job> {
    return this.deeme.transaction(async () => {
      const person = await this.people.create({ name });
      await this.deeme.emit('person.joined', name);
      return this.worker.add('like', { id: person._id.toHexString() });
    });
  }

  wrong(): Promise<void> {
    // @ts-expect-error the declared events reach an installed copy
    return this.deeme.emit('person.joined', 5);
  }

  @OnEvent('person.*')
  welcome(name: string): void {
    this.welcomed.push(name);
  }

  @OnJob('like')
  async like({ id }: { id: string }, job: Job): Promise<number | undefined> {
    const person = await this.people.findId(id);
    await person?.updateInc('likes', job.attempt);
    return person?.likes;
  }
}

@Module({
  imports: [
    MongooseModule.forRoot(process.env.MONGO_URL!),
    DeemeModule.forRoot({ app: 'club', backend: 'mongo' }),
    DeemeModule.forFeature([People]),
    DeemeDashboardModule.forRoot({ authorize: () => true }),
  ],
  providers: [Club],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
  await app.listen(0, '127.0.0.1');
  const club = app.get(Club);
  const likes = await (await club.join('Ada')).result();
  await club.deeme.drain();
  const dashboard = (await fetch(`${await app.getUrl()}/deeme`)).status;
  const format = typeof require === 'function' ? 'commonjs' : 'module';
  console.log(JSON.stringify({ format, likes, welcomed: club.welcomed, dashboard, testJob: testJob(1).data }));
  await app.close();
}

void main();
