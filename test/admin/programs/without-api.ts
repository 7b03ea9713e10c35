import Module from 'node:module';
import { Test } from '@nestjs/testing';
import { serve } from '../../support/serve.js';

// The package is installed here, so `require` is made to miss it as it would elsewhere.
const resolve = Module._resolveFilename;
Module._resolveFilename = function (name, ...rest) {
  return resolve.call(this, name === '@opentelemetry/api' ? 'a-package-that-is-not-installed' : name, ...rest);
};
const { DeemeModule, DeemeService, enableOpenTelemetry } = await import('../../../src/index.js');

serve({
  async run(openTelemetry) {
    const lines = [];
    const logger = { warn: (line) => lines.push(line), error: (line) => lines.push(line) };
    const app = await Test.createTestingModule({ imports: [DeemeModule.forRoot({ openTelemetry, logger })] }).compile();
    await app.init();
    const deeme = app.get(DeemeService);
    const isEnabled = enableOpenTelemetry(deeme);
    await deeme.worker.work('q', (n) => n + 1);
    const result = await (await deeme.worker.add('q', 1)).result();
    await app.close();
    return { isEnabled, result, lines };
  },
});
