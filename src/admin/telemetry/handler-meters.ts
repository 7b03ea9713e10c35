import type { Counter, Histogram, Meter } from '@opentelemetry/api';
import type { HandlerCall } from '../../jobs/interceptors.js';

/** The SDK's default buckets suit milliseconds, and would put nearly every handler in the first. */
const SECONDS = {
  unit: 's',
  advice: { explicitBucketBoundaries: [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300] },
};

/** Measures attempts by handler, and not by event: names such as `order.42.paid` would make a series each. */
export class HandlerMeters {
  private readonly duration: Histogram;
  private readonly lag: Histogram;
  private readonly failures: Counter;

  constructor(meter: Meter) {
    this.duration = meter.createHistogram('deeme.handler.duration', {
      ...SECONDS,
      description: 'Length of an attempt',
    });
    this.lag = meter.createHistogram('deeme.handler.lag', { ...SECONDS, description: 'From falling due to starting' });
    this.failures = meter.createCounter('deeme.handler.failures', {
      unit: '{attempt}',
      description: 'Attempts that threw',
    });
  }

  record({ kind, handler, lag }: HandlerCall, milliseconds: number, errorType: string | undefined): void {
    const attributes = { 'deeme.kind': kind, 'deeme.handler': handler };
    this.duration.record(milliseconds / 1000, attributes);
    if (lag !== undefined) this.lag.record(lag / 1000, attributes);
    if (errorType !== undefined) this.failures.add(1, { ...attributes, 'error.type': errorType });
  }
}
