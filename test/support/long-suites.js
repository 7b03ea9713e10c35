/** The files that mostly wait: for other processes, for leases, or for a server that does not answer. */
export const LONG_SUITES = [
  'backends/(bundles-agreement|damaged-rows|outage-backlog|outages|stranded-keys)\\.mongo',
  'docs/getting-started\\.mongo',
  'documents/(agreement|processes)\\.mongo',
  'events/versions',
  'format/upgrade\\.mongo',
  'jobs/troublesome-handlers',
  'processes/across-processes\\.mongo',
].map((name) => `/test/${name}\\.test\\.ts$`);
