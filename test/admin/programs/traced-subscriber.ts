import { trace } from '@opentelemetry/api';
import { Deeme, enableOpenTelemetry, MongoBackend } from '../../../src/index.js';
import { serve } from '../../support/serve.js';
import { registerSdk } from './sdk.js';

const sdk = registerSdk();
let deeme;

serve({
  async start(uri) {
    deeme = new Deeme({ app: 'billing', backend: new MongoBackend({ uri }) });
    enableOpenTelemetry(deeme);
    await deeme.on('order.paid', () => trace.getTracer('billing').startSpan('book').end(), { name: 'ledger' });
  },
  async spans() {
    await deeme.drain();
    return sdk.spans();
  },
});
