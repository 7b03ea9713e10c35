import { connect, createServer } from 'node:net';

/**
 * A loopback proxy to the one server of `uri`, whose connections can go silent while they stay open.
 * - `silence(...words)` swallows the next request that holds all the words, and all else on its connection. It resolves
 *   to that connection, whose `isClosed` says that the client has hung up.
 * - `state` is 'up', 'silent' (everything is swallowed) or 'down' (every connection is reset).
 */
export async function startWire(uri) {
  const [, host, port, database] = /^mongodb:\/\/([^:/]+):(\d+)\/([^?]*)/.exec(uri);
  const links = new Set();
  const traps = new Set();
  let state = 'up';
  const server = createServer((near) => {
    if (state === 'down') return near.destroy();
    const far = connect(Number(port), host);
    const link = { near, isSilent: false, isClosed: false };
    links.add(link);
    near.on('data', (bytes) => {
      const trap = !link.isSilent && [...traps].find(({ words }) => words.every((word) => bytes.includes(word)));
      if (traps.delete(trap)) trap.resolve(link);
      link.isSilent ||= Boolean(trap) || state === 'silent';
      if (!link.isSilent) far.write(bytes);
    });
    far.on('data', (bytes) => (link.isSilent ||= state === 'silent') || near.write(bytes));
    for (const socket of [near, far]) socket.setNoDelay().on('error', () => {});
    far.on('close', () => link.isSilent || near.destroy());
    near.on('close', () => {
      link.isClosed = true;
      links.delete(link);
      far.destroy();
    });
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const reset = () => links.forEach(({ near }) => near.destroy());
  return {
    links,
    uri: (more = '') => `mongodb://127.0.0.1:${server.address().port}/${database}?directConnection=true${more}`,
    silence: (...words) => new Promise((resolve) => traps.add({ words, resolve })),
    set state(next) {
      state = next;
      if (state === 'down') reset();
    },
    close() {
      server.close();
      reset();
    },
  };
}
