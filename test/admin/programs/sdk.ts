import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';

class PulledReader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

/** Registers a real SDK that keeps what it is given. */
export function registerSdk({ tracing = true, metering = true } = {}) {
  const exporter = new InMemorySpanExporter();
  const reader = new PulledReader();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  if (tracing) {
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  }
  if (metering) metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  return {
    spans: () =>
      exporter.getFinishedSpans().map((span) => {
        const { name, attributes, status, events, parentSpanContext } = span;
        const { traceId, spanId } = span.spanContext();
        return { name, attributes, status, events, traceId, spanId, parentId: parentSpanContext?.spanId };
      }),
    /** The values of one metric's series that have these attributes. */
    async values(name, attributes = {}) {
      const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      return all
        .flatMap((metric) => (metric.descriptor.name === name ? metric.dataPoints : []))
        .filter((point) => Object.entries(attributes).every(([key, value]) => point.attributes[key] === value))
        .map((point) => point.value);
    },
  };
}

export function unregisterSdk() {
  for (const api of [context, metrics, propagation, trace]) api.disable();
}
