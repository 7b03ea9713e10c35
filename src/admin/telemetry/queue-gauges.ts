import type { BatchObservableResult, Meter } from '@opentelemetry/api';
import { JOB_STATES } from '../../backends/contract/job-store.js';
import { groupBy } from '../../foundation/group-by.js';
import type { Runtime } from '../../jobs/runtime.js';
import { combined, surveyQueues } from '../queue-survey.js';
import { SharedReading } from '../shared-reading.js';

/** Reports what the queues hold whenever the SDK collects, until the instance closes. */
export function observeQueues(meter: Meter, { backend, use, reporter }: Runtime): void {
  const depth = meter.createObservableGauge('deeme.queue.depth', {
    description: 'Stored jobs, by queue and state',
    unit: '{job}',
  });
  const lag = meter.createObservableGauge('deeme.queue.lag', {
    description: 'How long the oldest job that could start has been due',
    unit: 's',
  });
  const reading = new SharedReading(() => surveyQueues(backend), 0);
  // A queue that has emptied must read 0: an exporter would go on showing its last value.
  const labels = new Set<string>();

  const observe = async (result: BatchObservableResult): Promise<void> => {
    if (use.isClosed) return meter.removeBatchObservableCallback(observe, [depth, lag]);
    if (!use.isOpen) return;
    try {
      // By label, because the name of a broadcast's queue is new in every process.
      const byLabel = groupBy(await reading.get(), ({ label }) => label);
      for (const label of byLabel.keys()) labels.add(label);
      for (const label of labels) {
        const backlog = combined(byLabel.get(label) ?? []);
        const queue = { 'deeme.queue': label };
        for (const state of JOB_STATES) result.observe(depth, backlog[state], { ...queue, 'deeme.state': state });
        result.observe(lag, (backlog.oldestDueAge ?? 0) / 1000, queue);
      }
    } catch (error) {
      if (!use.isClosed) reporter.trouble('count the queues for OpenTelemetry', error);
    }
  };
  meter.addBatchObservableCallback(observe, [depth, lag]);
}
