import { Controller, Injectable, Module, Param, Post } from '@nestjs/common';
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

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'person.joined': [name: string];
  }
  interface DeemeJobs {
    like: { id: string };
  }
}

@Document()
export class Person extends BaseDocument {
  @Prop({ required: true }) readonly name!: string;
  @Prop({ default: 0 }) readonly likes!: number;
}

@Collection(Person)
export class People extends Repository<Person> {}

@Injectable()
export class Club {
  readonly welcomed: string[] = [];

  constructor(
    readonly deeme: DeemeService,
    readonly worker: DeemeWorker,
    readonly people: People,
  ) {}

  join(name: string, delay = 0): Promise<Job> {
    return this.deeme.transaction(async () => {
      const person = await this.people.create({ name });
      await this.deeme.emit('person.joined', name);
      return this.worker.add('like', { id: person._id.toHexString() }, { delay });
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

@Controller('club')
class ClubController {
  constructor(private readonly club: Club) {}

  @Post(':name')
  async join(@Param('name') name: string) {
    const likes = await (await this.club.join(name)).result();
    await this.club.deeme.drain();
    const format = typeof require === 'function' ? 'commonjs' : 'module';
    return { likes, welcomed: this.club.welcomed, format, node: parseInt(process.versions.node) };
  }
}

@Module({ imports: [DeemeModule.forFeature([People])], controllers: [ClubController], providers: [Club] })
export class ClubModule {}
