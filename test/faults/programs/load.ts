import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../ledger.js';
import { EVENTS } from '../versions.js';

const DELAY = 300;

/** A load ends by itself, even if its test never stops it. */
const LONGEST_LOAD = 300_000;

/** Where calls take longer than this, the pauses grow in step, or a slow machine would drown in its backlog. */
const BRISK_CALL = 40;
const MOST_SLOWDOWN = 5;

const many = (length, item, nOf) => Array.from({ length }, (_, n) => ({ ...item, id: `${item.id}/${n}`, n: nOf(n) }));
const keyed = (item, keys) => ({ ...item, key: `${item.lane}/${item.n % keys}` });

/** Each kind of work is the pause between its items, and a function that resolves to those that were acknowledged. */
function loadsOf(deeme) {
  const add = (queue, item, options) => deeme.worker.add(queue, item, { key: item.key, ...options }).then(() => [item]);
  const addMany = (queue, items) => deeme.worker.addMany(queue, items).then(() => items);
  const emit = (name, item) => (item.key ? deeme.with({ key: item.key }) : deeme).emit(name, item).then(() => [item]);
  const commit = (...steps) =>
    deeme.transaction(async () => {
      const items = [];
      for (const step of steps) items.push(...(await step()));
      return items;
    });
  // The shop's events and queue start with the run's name, so that no other run's subscriptions collect them.
  const tell = (item, turn = item.n) => {
    const event = EVENTS[turn % EVENTS.length];
    return emit(`${item.run}.${event}`, { ...item, event });
  };
  const mayRunInline = (item) => ({ ...item, inlineIn: process.pid });
  const chore = (item) => ({ ...item, hasOneAttempt: true });
  return {
    steady: {
      job: [50, (item) => add('work', item)],
      delayed: [50, (item) => add('work', { ...item, notBefore: now() + DELAY }, { delay: DELAY })],
      keyed: [120, (item) => add('work', keyed(item, 3))],
      event: [50, (item) => emit('happened', item)],
      keyedEvent: [120, (item) => emit('happened', keyed(item, 2))],
      // Enough for a bundle. `bulk` has the slots to claim one whole, and `work` must unpack it. Some have no failure.
      bundle: [
        400,
        (item) =>
          addMany(
            item.n % 4 ? 'bulk' : 'work',
            many(40, item, (n) => (item.n % 3 ? 1 + (n % 16) : n)),
          ),
      ],
      transaction: [
        50,
        (item) =>
          commit(
            () => add('work', { ...item, twin: `${item.id}+` }),
            () => emit('happened', { ...item, id: `${item.id}+`, twin: item.id }),
          ),
      ],
    },
    shop: {
      plain: [200, (item) => tell(mayRunInline(item))],
      keyed: [300, (item) => tell(keyed(item, 2))],
      burst: [
        2500,
        async (item) => {
          const members = many(48, mayRunInline(item), (n) => (item.n % 3 ? 1 + (n % 16) : n));
          const answers = await Promise.allSettled(members.map((member) => tell(member, item.n)));
          return answers.flatMap(({ value, reason }) => value ?? { refusal: reason });
        },
      ],
      transaction: [
        400,
        (item) =>
          commit(
            () => add('work', item),
            () => tell({ ...item, id: `${item.id}+`, twin: item.id }, item.n),
          ),
      ],
    },
    chores: {
      keyed: [150, (item) => add(`${item.run}.chores`, keyed(chore(item), 3))],
      event: [50, (item) => emit(`${item.run}.chore`, chore(item))],
      bundle: [
        1500,
        (item) =>
          addMany(
            `${item.run}.chores`,
            many(40, chore(item), (n) => (n % 2 ? 3 : n)),
          ),
      ],
    },
  };
}

/** Adds and emits without end. An item counts as acknowledged only when its call has resolved. */
export class Load {
  until = 0;
  loops = [];
  typicalCall = 0;

  constructor(
    readonly deeme,
    readonly write,
  ) {}

  begin(run, name) {
    this.until = now() + LONGEST_LOAD;
    for (const [kind, [pause, send]] of Object.entries(loadsOf(this.deeme)[name]))
      this.loops.push(this.produce(run, `${run}/${process.pid}/${name}.${kind}`, pause, send));
  }

  async end() {
    this.until = 0;
    await Promise.all(this.loops.splice(0));
  }

  async produce(run, lane, pause, send) {
    for (let n = 1; now() < this.until; n++) {
      const began = now();
      for (const { refusal, ...item } of await send({ run, lane, n, id: `${lane}/${n}` }).catch((refusal) => [
        { refusal },
      ])) {
        if (refusal) this.write('refused', { run, lane, n, began, code: refusal.code, message: refusal.message });
        else this.write('ack', { ...item, began });
      }
      this.typicalCall += (Math.min(now() - began, 2 * MOST_SLOWDOWN * BRISK_CALL) - this.typicalCall) / 20;
      const slowdown = Math.min(Math.max(1, this.typicalCall / BRISK_CALL), MOST_SLOWDOWN);
      // In slices, so that a long pause does not hold up the end.
      for (let left = pause * slowdown; left > 0 && now() < this.until; left -= 200) await sleep(Math.min(left, 200));
    }
  }
}
