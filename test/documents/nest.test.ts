import { expect, test } from '@jest/globals';
import { Global, Injectable, Module, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  BaseDocument,
  Collection,
  DeemeModule,
  Document,
  getRepositoryToken,
  InjectRepository,
  Meerkat,
  Prop,
  Repository,
} from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { Order, Person } from './fixtures/models.js';
import { meerkatOn } from './fixtures/setup.js';

@Document({ collection: 'people' })
class Pet extends BaseDocument {
  @Prop() readonly name?: string;
}

@Injectable()
class Greeter {
  greet(name: string) {
    return `Hello, ${name}`;
  }
}

@Module({ providers: [Greeter], exports: [Greeter] })
class GreeterModule {}

@Collection(Person)
class People extends Repository<Person> {
  constructor(private readonly greeter: Greeter) {
    super();
  }

  async welcome(name: string) {
    return this.greeter.greet((await this.create({ name })).name);
  }
}

@Injectable()
class Consumer {
  constructor(@InjectRepository(Person) readonly people: People) {}
}

@Module({ imports: [DeemeModule.forFeature([Person])], providers: [Consumer] })
class ConsumerModule {}

describeBackends('documents in Nest', (storage) => {
  function builder(imports, providers = [], options = {}) {
    const root = DeemeModule.forRoot({ app: 'shop', backend: storage.backend(), ...options });
    return Test.createTestingModule({ imports: [root, ...imports], providers });
  }
  const boot = async (...args) => storage.own(await builder(...args).compile()).init();

  @Global()
  @Module({ providers: [Greeter], exports: [Greeter] })
  class GlobalGreeter {}

  test.each([
    ['its imports', () => [DeemeModule.forFeature([People], { imports: [GreeterModule] })]],
    ['its providers', () => [DeemeModule.forFeature([Person, People], { providers: [Greeter] })]],
    ['a global module', () => [DeemeModule.forFeature([People]), GlobalGreeter]],
  ])('a collection class injects from %s, and is the repository of its document', async (_from, imports) => {
    @Injectable()
    class Direct {
      constructor(
        readonly byClass: People,
        @InjectRepository(Person) readonly byDocument: People,
      ) {}
    }
    const app = await boot([ConsumerModule, ...imports()], [Direct]);
    const { byClass, byDocument } = app.get(Direct);
    expect(await byClass.welcome('Ann')).toBe('Hello, Ann');
    for (const same of [byDocument, app.get(Consumer).people, app.get(Meerkat).collection('Person')]) {
      expect(same).toBe(byClass);
    }
  });

  test("a collection class works among a module's own providers", async () => {
    const app = await boot([ConsumerModule], [People, Greeter]);
    expect(await app.get(People).welcome('Ann')).toBe('Hello, Ann');
    expect(await app.get(Consumer).people.welcome('Bea')).toBe('Hello, Bea');
    expect(app.get(Consumer).people).toBeInstanceOf(People);
    expect(await app.get(People).count()).toBe(2);
  });

  test('a collection class may inject a repository beside it, and its hooks run once', async () => {
    let inits = 0;
    @Collection(Person)
    class Owners extends Repository<Person> {
      @InjectRepository(Pet) readonly pets!: Repository<Pet>;
      onModuleInit() {
        inits++;
      }
    }
    const app = await boot([ConsumerModule, DeemeModule.forFeature([Owners, Pet])]);
    expect(app.get(Consumer).people.pets.constructor).toBe(Repository);
    expect(inits).toBe(1);
  });

  test('a repository can be overridden, and the module options reach it', async () => {
    const stub = {};
    const overridden = await builder([ConsumerModule])
      .overrideProvider(getRepositoryToken(Person))
      .useValue(stub)
      .compile();
    expect(storage.own(overridden).get(Consumer).people).toBe(stub);
    const app = await boot([ConsumerModule], [], { sanitizeFilter: true });
    await expect(app.get(Consumer).people.count({ name: { $ne: null } })).rejects.toThrow('trusted()');
  });

  test('a unique index is in force for a write in any onModuleInit', async () => {
    let outcomes;
    @Global()
    @Module({ imports: [DeemeModule.forFeature([Person])] })
    class Early {
      constructor(@InjectRepository(Person) private readonly people: Repository<Person>) {}
      async onModuleInit() {
        outcomes = await Promise.allSettled([1, 2].map(() => this.people.create({ name: 'Ann' })));
      }
    }
    const root = DeemeModule.forRoot({ app: 'shop', backend: storage.backend() });
    await storage.own(await Test.createTestingModule({ imports: [Early, root] }).compile()).init();
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual([undefined, 'DUPLICATE_KEY']);
  });

  test('a unique index is in force when boot ends, also for a request-scoped class', async () => {
    @Injectable({ scope: Scope.REQUEST })
    @Collection(Person)
    class Scoped extends Repository<Person> {}
    const app = await boot([DeemeModule.forFeature([Scoped])]);
    const pets = meerkatOn(storage).collection(Pet);
    await expect(pets.createMany([{ name: 'Ann' }, { name: 'Ann' }])).rejects.toMatchObject({ index: 'name_1' });
    expect(await (await app.resolve(Scoped)).count()).toBe(1);
  });

  test('existing duplicates stop the boot, naming the index', async () => {
    await meerkatOn(storage)
      .collection(Pet)
      .createMany([{ name: 'Ann' }, { name: 'Ann' }]);
    const app = await builder([ConsumerModule]).compile();
    await expect(app.init()).rejects.toThrow('"name_1" on "people"');
  });

  if (!storage.hasTransactions) {
    test('document events stop the boot on a standalone server', async () => {
      const app = await builder([DeemeModule.forFeature([Order])]).compile();
      await expect(app.init()).rejects.toThrow('--replSet');
    });
  }
});
