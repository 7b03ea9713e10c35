import { createRequire } from 'node:module';
import type * as OpenTelemetry from '@opentelemetry/api';

export type TelemetryApi = typeof OpenTelemetry;

export const SCOPE = 'nestjs-deeme';

/** With `require`, because an optional `import` needs top-level await, which CommonJS apps cannot load. */
export function loadTelemetryApi(): TelemetryApi | undefined {
  try {
    return createRequire(import.meta.url)('@opentelemetry/api') as TelemetryApi;
  } catch {
    return undefined;
  }
}

/** Whether anything would receive spans or metrics. */
export function hasSdk({ trace, metrics, createNoopMeter }: TelemetryApi): boolean {
  const provider: Partial<OpenTelemetry.ProxyTracerProvider> = trace.getTracerProvider();
  const hasTracer = !provider.getDelegateTracer || provider.getDelegateTracer(SCOPE) !== undefined;
  return hasTracer || metrics.getMeter(SCOPE) !== createNoopMeter();
}
