import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import ts from 'typescript';

/** A name may be added here, deliberately. None may ever be taken out. */
const PROMISED = {
  index: `AddOptions Backend Backoff BaseDocument BindOptions BindingInfo ClassWithEvents Collection Cursor Deeme
    DeemeAdmin DeemeError DeemeEvents DeemeJobs DeemeLogger DeemeModule DeemeModuleAsyncOptions
    DeemeModuleOptions DeemeOptions DeemeService DeemeWorker DeserializationError Document DocumentData
    DocumentInput DocumentOptions DuplicateKeyError Duration EmitOptions EventContext EventEmitter
    EventPromise FeatureOptions Filter FindOptions Future Handler HandlerCall HandlerOptions HealthOptions
    InjectRepository Interceptor Job JobInfo JobState LazyDate Meerkat MeerkatOptions MemoryBackend
    MongoBackend MongoBackendOptions OnEvent OnJob Page PermanentError Portable Prop QueueInfo QueueOptions
    Repository ScheduleInfo Sort SubscribeOptions Subscription SubscriptionInfo ThroughputPoint Update
    ValidationError WithEvents WorkOptions WorkerOptions enableOpenTelemetry getRepositoryToken literal
    portable trusted`,
  'testing/index': 'ConformanceOptions TestBackend backendConformance testContext testJob',
  dashboard: 'DashboardAccess DashboardAsyncOptions DashboardOptions DeemeDashboardModule',
};

test('the built declarations compile by themselves, and export what is promised and no more', () => {
  const files = Object.keys(PROMISED).map((entry) =>
    fileURLToPath(new URL(`../../dist/${entry}.d.ts`, import.meta.url)),
  );
  const program = ts.createProgram(files, {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    types: ['node'],
  });
  const ours = program.getSourceFiles().filter(({ fileName }) => !fileName.includes('/node_modules/'));
  const errors = ours.flatMap((file) => program.getSemanticDiagnostics(file));
  expect(
    errors.map(({ file, messageText }) => `${file.fileName}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`),
  ).toEqual([]);

  const checker = program.getTypeChecker();
  const exported = files.map((file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
  );
  expect(exported.map((symbols) => symbols.map(({ name }) => name).sort())).toEqual(
    Object.values(PROMISED).map((names) => names.split(/\s+/).sort()),
  );
});
