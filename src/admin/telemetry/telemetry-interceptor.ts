import type { Attributes, MeterProvider, Tracer } from '@opentelemetry/api';
import { isError } from '../../emitter/thrown.js';
import { errorLines } from '../../jobs/error-text.js';
import type { Carrier, HandlerCall, Next, Origin } from '../../jobs/interceptors.js';
import type { Runtime } from '../../jobs/runtime.js';
import { toStoredError } from '../../jobs/stored-error.js';
import { HandlerMeters } from './handler-meters.js';
import { observeQueues } from './queue-gauges.js';
import { SCOPE, type TelemetryApi } from './telemetry-api.js';

function attributesOf({ kind, name }: Origin, operation: 'create' | 'process'): Attributes {
  return {
    'messaging.system': 'deeme',
    'messaging.operation.type': operation,
    'messaging.destination.name': name,
    'deeme.kind': kind,
  };
}

/** Carries a trace from an emit or an add to its handlers, and measures them. It never looks at a payload. */
export class TelemetryInterceptor {
  private readonly tracer: Tracer;
  private bound: { readonly provider: MeterProvider; readonly meters: HandlerMeters } | undefined;

  constructor(
    private readonly api: TelemetryApi,
    private readonly runtime: Runtime,
  ) {
    this.tracer = api.trace.getTracer(SCOPE);
  }

  /** Unlike a tracer, a meter that was made before the SDK was registered stays mute. So it is made again. */
  meters(): HandlerMeters {
    const provider = this.api.metrics.getMeterProvider();
    if (this.bound?.provider !== provider) {
      const meter = provider.getMeter(SCOPE);
      observeQueues(meter, this.runtime);
      this.bound = { provider, meters: new HandlerMeters(meter) };
    }
    return this.bound.meters;
  }

  /** The span marks a moment. It gives all handlers of one emit a common parent, also outside any request. */
  capture(origin: Origin): Carrier | undefined {
    const { context, propagation, trace, SpanKind } = this.api;
    const span = this.tracer.startSpan(`${origin.kind === 'event' ? 'emit' : 'add'} ${origin.name}`, {
      kind: SpanKind.PRODUCER,
      attributes: attributesOf(origin, 'create'),
    });
    const carrier: Record<string, string> = {};
    propagation.inject(trace.setSpan(context.active(), span), carrier);
    span.end();
    return Object.keys(carrier).length > 0 ? carrier : undefined;
  }

  async intercept(call: HandlerCall, next: Next): Promise<unknown> {
    const { context, propagation, trace, ROOT_CONTEXT, SpanKind, SpanStatusCode } = this.api;
    // Around a queued handler, the active context is that of whoever happened to wake the worker.
    const parent = propagation.extract(call.lag === undefined ? context.active() : ROOT_CONTEXT, call.carrier);
    const attributes = {
      ...attributesOf(call, 'process'),
      'messaging.message.id': call.id,
      'deeme.handler': call.handler,
      'deeme.attempt': call.attempt,
    };
    const span = this.tracer.startSpan(`process ${call.handler}`, { kind: SpanKind.CONSUMER, attributes }, parent);
    const began = performance.now();
    let errorType: string | undefined;
    try {
      return await context.with(trace.setSpan(parent, span), next);
    } catch (error) {
      const stored = toStoredError(error);
      const stack = errorLines(stored, { stacks: true }).join('\n');
      errorType = isError(error) ? stored.name : '_OTHER';
      span.setAttribute('error.type', errorType);
      span.recordException(isError(error) ? { ...stored, stack } : stored.message);
      span.setStatus({ code: SpanStatusCode.ERROR, message: stored.message });
      throw error;
    } finally {
      this.meters().record(call, performance.now() - began, errorType);
      span.end();
    }
  }
}
