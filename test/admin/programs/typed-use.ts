// Compiled, never run.
import type { HealthCheckService } from '@nestjs/terminus';
import { Deeme, DeemeAdmin, enableOpenTelemetry } from 'nestjs-deeme';

declare const terminus: HealthCheckService;

const deeme = new Deeme<{ roar: [times: number] }, { resize: { path: string } }>();
const admin = new DeemeAdmin(deeme);
enableOpenTelemetry(deeme);
enableOpenTelemetry(deeme.worker);

await terminus.check([() => admin.health(), () => admin.health({ key: 'jobs', maxDead: 0 })]);
export const status: 'up' | 'down' = (await admin.health({ key: 'jobs' })).jobs.status;

// @ts-expect-error A bulk removal must name its state.
await admin.removeAll('resize');
