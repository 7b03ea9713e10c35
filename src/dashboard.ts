export type { DashboardAccess, DashboardAsyncOptions, DashboardOptions } from './nest/dashboard/dashboard-options.js';
export { DeemeDashboardModule } from './nest/dashboard/dashboard.module.js';
