import base from '../../jest.config.js';

const SUITES = [
  'admin/admin',
  'backends/(conformance|bundles.*|cancelled-holders|lapsed-jobs)',
  'documents/(repository|removal-and-repair)',
  'events/.*',
  'jobs/(keys|pulling|running|schedules)',
  'transactions/(documents|events-and-jobs)',
];

// The behaviour suites once more, as a locked-down deployment has them: under the strict Stable API, as a user with
// only `readWrite`, on a replica set that refuses to scan a collection.
export default {
  ...base,
  globals: { KINDS: ['replica set'], STRICT: true },
  testRegex: `/test/(${SUITES.join('|')})\\.test\\.ts$`,
};
