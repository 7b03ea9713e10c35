import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** Resolves to the first truthy value of `condition`. The limit only turns a hang into a message. */
export async function until(condition, limit = 30_000) {
  const deadline = performance.now() + limit;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Still false after ${limit} ms: ${condition}`);
    await sleep(10);
  }
}

/** A promise that the test resolves by calling `open`. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { opened, open };
}
