import { connect, createServer } from 'node:net';

/** A loopback proxy to one server, which can lose what it should carry while its sockets stay connected. */
export async function startProxy(port) {
  const sockets = new Set();
  const traps = new Set();
  /** What was sent during a partition. */
  let held;
  const carry = (step) => (held ? held.push(step) : step());
  const proxy = { streamsOpened: 0 };
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    let isSilent = false;
    client.on('data', (bytes) => {
      if (isSilent) return;
      if (bytes.includes('$changeStream')) proxy.streamsOpened++;
      const trap = [...traps].find(({ words }) => words.every((word) => bytes.includes(word)));
      isSilent = traps.delete(trap);
      trap?.spring();
      if (trap?.loses !== 'request') carry(() => upstream.write(bytes));
    });
    upstream.on('data', (bytes) => isSilent || carry(() => client.write(bytes)));
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {});
      socket.on('close', () => carry(() => [client, upstream].forEach((each) => each.destroy())));
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const reset = () => {
    held = undefined;
    for (const socket of sockets) socket.destroy();
  };
  return Object.assign(proxy, {
    uri: `mongodb://127.0.0.1:${server.address().port}/faults?directConnection=true`,
    /** Silences for good the socket of the next request with all these words. It `loses` the 'request' or the 'answer'. */
    silence: (words, loses = 'answer') => new Promise((spring) => traps.add({ words, loses, spring })),
    partition: () => void (held = []),
    /** Ends a partition as TCP does: all that was sent arrives, late. */
    heal() {
      const steps = held;
      held = undefined;
      for (const step of steps) step();
    },
    /** Ends a partition with every connection broken, and what was sent lost. */
    reset,
    close: () => (server.close(), reset()),
  });
}
