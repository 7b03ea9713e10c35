import type { DeemeService } from 'nestjs-deeme';

export { DeemeDashboardModule } from 'nestjs-deeme/dashboard';
export { TestBackend } from 'nestjs-deeme/testing';

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'from.library': [count: number];
  }
}

export async function announce(deeme: DeemeService) {
  await deeme.emit('from.library', 1);
  await deeme.emit('from.plugin', true);
  await deeme.emit('from.app', 'text');
  // @ts-expect-error declared by an ES module
  await deeme.emit('from.app', 1);
}
