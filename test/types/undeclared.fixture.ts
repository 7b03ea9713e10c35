import { DeemeService, EventContext, EventEmitter, Job, OnEvent, OnJob } from 'nestjs-deeme';

declare const deeme: DeemeService;

deeme.emit('anything', 1, 'two');
deeme.emit(Symbol('s'));
deeme.on('any.*', (order: { total: number }, count: number) => order.total * count);
deeme.on(['a', 'b'], (value) => value.whatever);
deeme.worker.add('any');
deeme.worker.add('any', { some: 'data' }, { delay: 5 });
deeme.worker.work('any', (data: { path: string }, job) => job.progress(data.path));
new EventEmitter().on('x', (text: string) => text.length);
// @ts-expect-error options are checked all the same
deeme.on('x', () => {}, { atempts: 2 });

export class Handlers {
  @OnEvent('anything') one(_a: number, _b: string) {}
  @OnEvent('any.**', { context: true }) two(_context: EventContext, _a: Date) {}
  @OnJob('any') three(_data: { path: string }, _job: Job<{ path: string }>) {}
}
