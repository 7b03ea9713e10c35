export const range = (length) => Array.from({ length }, (_, index) => index);

export async function perSecond(count, work) {
  const began = performance.now();
  await work();
  return (count * 1000) / (performance.now() - began);
}

/** Calls `call` with each number below `count`, from that many callers who each await their own call. */
export async function fromCallers(callers, count, call) {
  let next = 0;
  const caller = async () => {
    while (next < count) await call(next++);
  };
  await Promise.all(range(callers).map(caller));
}

export const callsPerSecond = (callers, count, call) => perSecond(count, () => fromCallers(callers, count, call));

export function check(what, actual, expected) {
  if (actual !== expected) throw new Error(`The work was not done: ${what} is ${actual}, not ${expected}.`);
}

/** `tick` counts, and `reached` resolves at `count`. */
export function countTo(count) {
  const counter = { seen: 0 };
  counter.reached = new Promise((resolve) => (counter.tick = () => void (++counter.seen === count && resolve())));
  return counter;
}
