import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MongoBackend } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder, withCode } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';

/** An instance with one handler of each kind for `x`, and one for the queue `q`. */
async function listening(deeme) {
  const heard = [];
  for (const delivery of ['direct', 'queued', 'broadcast', 'local']) {
    await deeme.on('x', (n) => void heard.push(`${delivery} ${n}`), { name: delivery, delivery });
  }
  await deeme.worker.work('q', (n) => void heard.push(`job ${n}`));
  return { deeme, heard };
}

const everyone = (n) => ['broadcast', 'direct', 'job', 'local', 'queued'].map((who) => `${who} ${n}`);

describeBackends(
  'events and jobs in a transaction',
  (storage) => {
    const { newDeeme, newWorker } = instancesOn(storage);

    test('nothing is heard before the commit, and everything once after it', async () => {
      const { deeme, heard } = await listening(newDeeme());
      const [written, commit] = [gate(), gate()];
      const result = deeme.transaction(async (session) => {
        expect(session === undefined).toBe(!storage.uri);
        await Promise.all([deeme.emit('x', 1), deeme.transaction(() => deeme.worker.add('q', 1))]);
        written.open();
        return commit.opened;
      });
      await written.opened;
      expect(await newWorker().dequeue('q')).toBeUndefined();
      expect(heard).toEqual([]);
      commit.open('value');
      expect(await result).toBe('value');
      await deeme.drain();
      expect(heard.sort()).toEqual(everyone(1));
    });

    test('a rollback leaves nothing, runs nothing, and spends no once', async () => {
      const backend = storage.backend();
      const { deeme, heard } = await listening(newDeeme({ backend }));
      await deeme.once('x', 'handler');
      const work = async () => {
        await deeme.emit('x', 1);
        await deeme.worker.addMany('q', range(3));
        void deeme.worker.add('q', 'not awaited');
        throw new RangeError('changed my mind');
      };
      await expect(deeme.transaction(work)).rejects.toThrow(RangeError);
      await deeme.drain();
      expect(heard).toEqual([]);
      expect(await backend.jobs.counts()).toEqual([]);
      expect(await deeme.subscribers('x')).toHaveLength(5);
    });

    test('calls that nobody awaits still commit with it, and calls after its end run outside', async () => {
      const { deeme, heard } = await listening(newDeeme());
      const ended = gate();
      let late;
      await deeme.transaction(() => {
        void deeme.emitSafe('x', 1);
        void deeme.worker.add('q', 1);
        late = ended.opened.then(() => deeme.worker.add('q', 'late'));
      });
      ended.open();
      await late;
      await deeme.drain();
      expect(heard.sort()).toEqual([...everyone(1), 'job late'].sort());
    });

    test('an event whose transaction commits late is not skipped', async () => {
      const { deeme, heard } = await listening(newDeeme());
      const [written, commit] = [gate(), gate()];
      const slow = deeme.transaction(async () => (await deeme.emit('x', 'slow'), written.open(), commit.opened));
      await written.opened;
      await deeme.transaction(() => deeme.emit('x', 'quick'));
      await until(() => heard.includes('queued quick'));
      commit.open();
      await slow;
      await until(() => heard.includes('queued slow'));
      expect(heard.filter((line) => line.startsWith('queued'))).toEqual(['queued quick', 'queued slow']);
    });

    test('an emit reaches a subscription that is newer than the snapshot', async () => {
      const [deeme, other, listener] = [newDeeme(), newDeeme({ app: 'other' }), recorder()];
      await deeme.transaction(async () => {
        await deeme.worker.add('q');
        await other.on('x', listener, { name: 'new' });
        await deeme.emit('x', 1);
      });
      await other.drain();
      expect(listener.calls).toEqual([[1]]);
    });

    test('a repeated id does not fail it, and a race for an id or a once is retried', async () => {
      const [deeme, once] = [newDeeme(), recorder()];
      await deeme.define('h', once);
      await deeme.once('x', 'h');
      await deeme.worker.add('q', 0, { id: 'old' });
      const work = async () => {
        await deeme.emit('x');
        const jobs = await deeme.worker.addMany('q', ['old', 'new', 'new'], (id) => ({ id }));
        return jobs.filter((job) => job.created).map((job) => job.id);
      };
      const created = await Promise.all(range(8).map(() => deeme.transaction(work)));
      await deeme.drain();
      expect(created.flat()).toEqual(['new']);
      expect(once.calls).toHaveLength(1);
    });

    test('handlers do not inherit it, and a local handler cannot reject the commit', async () => {
      const deeme = newDeeme();
      const [errors, added] = [recorder(), gate()];
      await deeme.catch(errors);
      await deeme.on('x', () => Promise.reject(new Error('local')), { delivery: 'local' });
      await deeme.worker.add('first');
      const work = async () => {
        // The handler starts while this is open, from a call that was made inside it.
        await deeme.worker.work('first', () => deeme.worker.add('second').then(added.open));
        await added.opened;
        throw new Error('roll back');
      };
      await expect(deeme.transaction(work)).rejects.toThrow('roll back');
      expect(await deeme.worker.jobs('second')).toBe(1);
      await deeme.transaction(() => deeme.emit('x'));
      await deeme.drain();
      expect(errors.calls).toMatchObject([[{ cause: { message: 'local' } }]]);
    });

    test('a binding commits or rolls back with it, and gets its later emits', async () => {
      const [deeme, seen] = [newDeeme(), []];
      await deeme.define('h', ({ data }) => seen.push(data), { context: true });
      const bindAndEmit = (data) =>
        deeme.transaction(async () => {
          await deeme.on('x', 'h', { data });
          await deeme.emit('x');
          if (data === 'aborted') throw new Error(data);
        });
      await expect(bindAndEmit('aborted')).rejects.toThrow('aborted');
      await bindAndEmit('committed');
      await deeme.drain();
      await deeme.emit('x');
      expect(seen).toEqual(['committed', 'committed']);
    });

    test('a once can be made again in the transaction that fired it', async () => {
      const [deeme, listener] = [newDeeme(), recorder()];
      await deeme.define('h', listener);
      await deeme.once('x', 'h');
      await deeme.transaction(() => deeme.emit('x', 1).then(() => deeme.once('x', 'h')));
      await deeme.drain();
      await deeme.emit('x', 2);
      expect(listener.calls).toEqual([[1], [2]]);
    });

    test('it does not wait for a binding that is waiting for it', async () => {
      const [deeme, bound, rivalStarted] = [newDeeme(), gate(), gate()];
      const transaction = deeme.transaction(async () => {
        await deeme.on('x', 'h').then(bound.open);
        await rivalStarted.opened;
        await Promise.all([deeme.emit('x'), deeme.worker.add('q')]);
      });
      await bound.opened;
      const rival = deeme.on('x', 'h');
      rivalStarted.open();
      await Promise.all([transaction, rival]);
      expect(await deeme.subscribers('x')).toHaveLength(1);
    }, 30_000);

    test('what it could not take back is refused inside', async () => {
      const deeme = newDeeme();
      const { worker } = deeme;
      await worker.add('q');
      const job = await worker.dequeue('q');
      const calls = [
        ...['cancel', 'complete', 'fail', 'process', 'result'].map((method) => () => job[method]()),
        ...['pause', 'resume', 'dequeue', 'unschedule', 'drain'].map((method) => () => worker[method]('q')),
        () => worker.schedule('s', { every: '1h', queue: 'q' }),
        () => deeme.reset(),
      ];
      for (const call of calls)
        await expect(deeme.transaction(call)).rejects.toMatchObject({ code: 'NOT_IN_TRANSACTION' });
      expect(await job.complete()).toBe(true);
    });

    test('emitSafe rejects inside, where a lost event would matter', async () => {
      const { deeme } = await listening(newDeeme());
      await expect(deeme.transaction(() => deeme.emitSafe('x', () => {}))).rejects.toMatchObject({
        code: 'PAYLOAD_UNSTORABLE',
      });
    });

    test('keyed jobs keep their order within and across transactions', async () => {
      const { deeme, heard } = await listening(newDeeme());
      for (const pair of [
        [1, 2],
        [3, 4],
      ])
        await deeme.transaction(() => deeme.worker.addMany('q', pair, { key: 'k' }));
      await deeme.drain();
      expect(heard).toEqual([1, 2, 3, 4].map((n) => `job ${n}`));
    });
  },
  ['memory', 'replica set'],
);

describeBackends(
  "the application's own session",
  (storage) => {
    const { newDeeme } = instancesOn(storage);
    const connect = () => storage.own(mongoose.createConnection(storage.uri)).asPromise();

    test('commits and aborts with its own writes', async () => {
      const connection = await connect();
      const deeme = newDeeme({ backend: new MongoBackend({ connection }), pollInterval: '60s' });
      const listener = recorder();
      await deeme.on('x', listener, { name: 'n' });
      const attempt = (n) =>
        connection.transaction(async (session) => {
          await Promise.all([deeme.with({ session }).emit('x', n), deeme.worker.with({ session }).add('q', n)]);
          if (n === 'aborted') throw new Error(n);
        });
      await expect(attempt('aborted')).rejects.toThrow('aborted');
      await attempt('committed');
      await until(() => listener.calls.length > 0);
      expect(listener.calls).toEqual([['committed']]);
      expect(await deeme.worker.jobs('q')).toBe(1);
    });

    test('is refused with a local subscriber, from another client, or with no transaction', async () => {
      const [connection, stranger] = [await connect(), await connect()];
      const deeme = newDeeme({ backend: new MongoBackend({ db: connection.db }) });
      await deeme.on('x', () => {}, { delivery: 'local' });
      const emitIn = (session) => deeme.with({ session }).emit('x');
      await expect(connection.transaction(emitIn)).rejects.toMatchObject({ code: 'LOCAL_IN_SESSION' });
      await expect(stranger.transaction(emitIn)).rejects.toMatchObject({ code: 'FOREIGN_SESSION' });
      await expect(connection.withSession(emitIn)).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
      await deeme.transaction(emitIn);
    });
  },
  ['replica set'],
);

describeBackends(
  'a transaction',
  (storage) => {
    test('says how to start a replica set', async () => {
      const attempt = instancesOn(storage)
        .newDeeme()
        .transaction(() => {});
      await expect(attempt).rejects.toMatchObject(withCode('TRANSACTIONS_UNSUPPORTED', '--replSet'));
    });
  },
  ['standalone'],
);
