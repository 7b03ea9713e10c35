// The child's side of ./programs.ts.

export function report(value) {
  return new Promise((resolve) => process.send({ report: value }, resolve));
}

let isLeaving = false;

/** Stops listening after the current command, so that only the product's own handles could keep the process alive. */
export function leave() {
  isLeaving = true;
}

export function serve(commands) {
  process.on('message', async ({ id, name, args }) => {
    let answer;
    try {
      answer = { id, result: await commands[name](...args) };
    } catch (error) {
      answer = { id, error: { name: error.name, message: error.message, code: error.code } };
    }
    process.send(answer, () => isLeaving && process.channel.unref());
  });
  // A test run that is itself killed must leave nothing behind.
  process.on('disconnect', () => process.exit(1));
  process.send({ listening: true });
}
