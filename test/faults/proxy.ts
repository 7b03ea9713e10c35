import { connect, createServer } from 'node:net';

/** A loopback proxy to one server, which can swallow the answers to a change stream while leaving it connected. */
export async function startProxy(port) {
  const sockets = new Set();
  const proxy = { streamsOpened: 0, silenced: 0, silencesNext: false };
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    let isSilent = false;
    client.on('data', (bytes) => {
      if (bytes.includes('$changeStream')) proxy.streamsOpened++;
      if (proxy.silencesNext && bytes.includes('getMore') && bytes.includes('$cmd.aggregate')) {
        Object.assign(proxy, { silencesNext: false, silenced: proxy.silenced + 1 });
        isSilent = true;
      }
      upstream.write(bytes);
    });
    upstream.on('data', (bytes) => isSilent || client.write(bytes));
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {}).on('close', () => [client, upstream].forEach((each) => each.destroy()));
    }
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return Object.assign(proxy, {
    uri: `mongodb://127.0.0.1:${server.address().port}/faults?directConnection=true`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  });
}
