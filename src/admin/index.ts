export type {
  BindingInfo,
  JobInfo,
  Page,
  QueueInfo,
  ScheduleInfo,
  SubscriptionInfo,
  ThroughputPoint,
} from './admin-types.js';
export { DeemeAdmin } from './deeme-admin.js';
export type { HealthOptions } from './health.js';
export { enableOpenTelemetry } from './telemetry/open-telemetry.js';
