import type { DeemeService } from 'nestjs-deeme';
import { announce } from './library.cjs';
import { resize } from './plugin.cjs';

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'from.app': [text: string];
  }
}

export async function main(deeme: DeemeService) {
  await announce(deeme);
  await resize(deeme.worker);
  await deeme.emit('from.library', 1);
  // @ts-expect-error declared by a CommonJS module
  await deeme.emit('from.library', 'text');
}
