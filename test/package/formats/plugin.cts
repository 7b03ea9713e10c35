import type { DeemeWorker } from 'nestjs-deeme';

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'from.plugin': [isOn: boolean];
  }
  interface DeemeJobs {
    resize: { width: number };
  }
}

export async function resize(worker: DeemeWorker) {
  await worker.add('resize', { width: 1 });
  // @ts-expect-error declared above
  await worker.add('resize', { width: 'wide' });
}
