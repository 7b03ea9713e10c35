import { MongoBackend } from '../../backends/mongo/mongo-backend.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { messageOf } from '../../emitter/listener-errors.js';
import { Deeme } from '../../events/deeme.js';
import { quote } from '../../foundation/options.js';
import { DeemeAdmin } from '../deeme-admin.js';
import { parseCommandLine } from './command-line.js';
import { usageError } from './command.js';
import { withDatabase } from './database-uri.js';
import { type Streams, Terminal } from './terminal.js';

const EXIT_CODES: Readonly<Record<string, number>> = {
  USAGE: 2,
  INVALID_OPTION: 2,
  INVALID_ARGUMENT: 2,
  INVALID_NAME: 2,
  NOT_FOUND: 3,
  UNREACHABLE: 4,
  NOT_CONFIRMED: 5,
};

export interface Host extends Streams {
  readonly env: Readonly<Record<string, string | undefined>>;
}

/** Runs the `deeme` command, and resolves to its exit code. */
export async function run(args: string[], host: Host): Promise<number> {
  const terminal = new Terminal(host);
  try {
    await perform(args, host.env.MONGO_URL, terminal);
    return 0;
  } catch (error) {
    const code = error instanceof DeemeError ? error.code : 'UNEXPECTED';
    terminal.complain(`${messageOf(error)} (${code})`);
    return EXIT_CODES[code] ?? 1;
  }
}

async function perform(args: string[], defaultUri: string | undefined, terminal: Terminal): Promise<void> {
  const line = parseCommandLine(args);
  if ('help' in line) return terminal.print(line.help);
  const { command, operands, flags } = line;
  const uri = flags.uri ?? defaultUri;
  if (!uri) throw usageError('Give the database with --uri, or in MONGO_URL.');

  const complain = (message: string): void => terminal.complain(message);
  const logger = { warn: complain, error: complain };
  const database = new MongoBackend({ uri: withDatabase(uri, flags.db) });
  database.useAs(command.onlyReads ? 'read' : 'change');
  const deeme = new Deeme({ app: 'deeme-cli', backend: database, workers: false, logger });
  const confirm = async (action: string): Promise<void> => (flags.yes ? undefined : terminal.confirm(action));
  try {
    const report = await command.run({ operands, flags, deeme, database, admin: new DeemeAdmin(deeme), confirm });
    if (flags.json) terminal.printJson(report.json);
    else terminal.print(report.lines);
    // Beside the output, which scripts read.
    if (command.onlyReads) complain(`Read from database ${quote(database.databaseName)}.`);
    if (report.missing) throw new DeemeError('NOT_FOUND', report.missing);
  } finally {
    await deeme.close();
  }
}
