import {
  Deeme,
  DeemeService,
  DeemeWorker,
  EventContext,
  EventEmitter,
  Handler,
  Job,
  OnEvent,
  OnJob,
  portable,
  WithEvents,
} from 'nestjs-deeme';

interface Order {
  total: number;
}

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    roar: [times: number];
    ping: [];
    'order.paid': [order: Order];
    'order.refunded': [reason: string, amount: number];
    [event: `user.${string}.left`]: [at: Date];
  }
  interface DeemeJobs {
    resize: { path: string };
    sweep: undefined;
  }
}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...proof: Same<Actual, Expected> extends true ? [] : [never]): void;
};

declare const deeme: DeemeService;
declare const worker: DeemeWorker;

deeme.emit('roar', 3);
deeme.emit('ping');
deeme.emit('error', new Error());
deeme.emit('user.42.left', new Date());
deeme.with({ delay: '1s' }).emit('order.paid', { total: 1 });
// @ts-expect-error a wrong name
deeme.emit('raor', 3);
// @ts-expect-error a wrong payload
deeme.emit('roar', '3');
// @ts-expect-error a missing payload
deeme.emitSafe('roar');
// @ts-expect-error a wrong payload for a dynamic name
deeme.emit('user.42.left', 1);
// @ts-expect-error a wrong payload through with()
deeme.with({}).emit('order.paid', {});

deeme.on('roar', (times) => typeOf(times).is<number>());
deeme.on('order.*', (first, second) => (typeOf(first).is<Order | string>(), typeOf(second).is<number | undefined>()));
deeme.on(['roar', 'user.**'], (value) => typeOf(value).is<number | Date>());
deeme.once('user.*.left', (at) => typeOf(at).is<Date>());
deeme.on('roar', (context, times) => (typeOf(context.attempt).is<number>(), typeOf(times).is<number>()), {
  context: true,
});
deeme.on(
  'roar',
  portable((times) => typeOf(times).is<number>()),
);
deeme.once('user.42.left', 'sendReceipt', { data: { to: 'a' } });
deeme.catch((error) => typeOf(error).is<Error>());
deeme
  .onceFuture('roar')
  .then(([times]) => typeOf(times).is<number>())
  .cancel();
// @ts-expect-error a wrong name
deeme.on('raor', () => {});
// @ts-expect-error a pattern that matches nothing
deeme.on('ordr.*', () => {});
// @ts-expect-error a wrong name in a list
deeme.on(['roar', 'raor'], () => {});
// @ts-expect-error a wrong listener
deeme.on('roar', (times: string) => times);
const takesText = portable((times: string) => times);
// @ts-expect-error a wrong portable function
deeme.on('roar', takesText);

export class Handlers {
  @OnEvent('roar') exact(_times: number) {}
  @OnEvent('roar') fewer() {}
  @OnEvent('order.*') union(_first: Order | string) {}
  @OnEvent('roar') @OnEvent('order.paid') stacked(_value: number | Order) {}
  @OnEvent('roar', { context: true, attempts: 2 }) async contextual(_context: EventContext, _times: number) {}
  @Handler('h', { context: true }) named(_context: EventContext<{ to: string }>, _order: Order) {}
  @OnJob('resize') resize(_data: { path: string }, _job: Job) {}
  // @ts-expect-error a wrong name
  @OnEvent('raor') wrongName() {}
  // @ts-expect-error a wrong parameter
  @OnEvent('roar') wrongType(_times: string) {}
  // @ts-expect-error a narrower parameter
  @OnEvent('roar') narrower(_times: 1) {}
  // @ts-expect-error a parameter too many
  @OnEvent('roar') tooMany(_times: number, _more: string) {}
  // @ts-expect-error only a part of the union
  @OnEvent('order.*') partial(_order: Order) {}
  // @ts-expect-error no room for the context
  @OnEvent('roar', { context: true }) noContext(_times: number) {}
  // @ts-expect-error a misspelt option
  @OnEvent('roar', { atempts: 2 }) misspelt() {}
  // @ts-expect-error wrong data
  @OnJob('resize') wrongData(_data: { size: number }) {}
  // @ts-expect-error a wrong queue
  @OnJob('resiez') wrongQueue() {}
}

worker.add('resize', { path: 'a' }).then((job) => typeOf(job.data).is<{ path: string }>());
worker.add('sweep');
worker.addMany('resize', [{ path: 'a' }], (data) => ({ id: data.path }));
worker.schedule('nightly', { cron: '0 3 * * *', queue: 'resize', data: { path: 'a' } });
worker.schedule('often', { every: '1m', queue: 'sweep' });
// @ts-expect-error missing data
worker.add('resize');
// @ts-expect-error wrong data
worker.add('resize', { path: 1 });
// @ts-expect-error a wrong queue
worker.pause('resiez');
// @ts-expect-error both timings
worker.schedule('both', { cron: '0 3 * * *', every: '1m', queue: 'sweep' });

const own = new Deeme<{ purr: [loud: boolean] }>();
own.emit('purr', true);
// @ts-expect-error its own events replace the declared ones
own.emit('roar', 3);

class Cat extends EventEmitter<{ roar: [times: number] }> {
  name = 'cat';
  poke() {
    return this.emit('roar', 3);
  }
}
class Base {
  constructor(readonly id: number) {}
}
class Channel extends WithEvents(Base)<{ message: [text: string] }> {}

new Cat().poke().on('roar', function (times) {
  typeOf(times).is<number>();
  typeOf(this.name).is<string>();
});
typeOf(new Channel(1).emit('message', 'hi').id).is<number>();
// @ts-expect-error a wrong payload
new Cat().emit('roar', 'loud');
// @ts-expect-error a wrong name
new Channel(1).on('mesage', () => {});
// @ts-expect-error the base's constructor is kept
new Channel('one');
