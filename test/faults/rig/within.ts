/** Turns a hang into an error that says what was awaited. */
export function within(limit, what, promise) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Waited ${limit} ms in vain for ${what}.`)), limit);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
