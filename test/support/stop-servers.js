export default async function stopServers() {
  await Promise.all(globalThis.mongoServers.map((server) => server.stop()));
}
