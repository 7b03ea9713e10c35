import { DeemeError } from '../../emitter/deeme-error.js';
import type { Undeclared } from '../../emitter/event-map.js';
import { Deeme } from '../../events/deeme.js';
import { describeKind } from '../../foundation/options.js';
import { DeemeWorker } from '../../jobs/deeme-worker.js';
import { hasSdk, loadTelemetryApi } from './telemetry-api.js';
import { TelemetryInterceptor } from './telemetry-interceptor.js';

/**
 * Traces and measures the emits, adds and handlers of this instance. A second call adds nothing. Without
 * `@opentelemetry/api` it changes nothing, and answers false.
 */
export function enableOpenTelemetry(target: Deeme<Undeclared, Undeclared> | DeemeWorker<Undeclared>): boolean {
  const worker: unknown = target instanceof Deeme ? target.worker : target;
  if (!(worker instanceof DeemeWorker)) {
    const message = `enableOpenTelemetry() needs a Deeme or a DeemeWorker, but got ${describeKind(target)}.`;
    throw new DeemeError('INVALID_ARGUMENT', message);
  }
  const api = loadTelemetryApi();
  if (!api) return false;
  const { runtime } = worker.engine;
  let telemetry = runtime.interceptors.find(TelemetryInterceptor);
  if (!telemetry) runtime.interceptors.addOutermost((telemetry = new TelemetryInterceptor(api, runtime)));
  telemetry.meters();
  return true;
}

/** Any interceptor takes emits off their fast path, so by default there is none unless an SDK listens. */
export function applyTelemetryOption(deeme: Deeme<Undeclared, Undeclared>, option: boolean | undefined): boolean {
  if (option !== undefined) return option && enableOpenTelemetry(deeme);
  const api = loadTelemetryApi();
  return api !== undefined && hasSdk(api) && enableOpenTelemetry(deeme);
}
