import { parseArgs } from 'node:util';
import { quote, suggest } from '../../foundation/options.js';
import { type Command, FLAG_TYPES, type Flags, usageError } from './command.js';
import { emit } from './emitting.js';
import { jobs, stats, subscriptions } from './inspecting.js';
import { table } from './layout.js';
import { cancel, pause, remove, resume, retry, unsubscribe } from './repairing.js';
import { finishUpgrade } from './upgrading.js';

const COMMANDS: ReadonlyMap<string, Command> = new Map(
  Object.entries({
    stats,
    subscriptions,
    jobs,
    retry,
    cancel,
    remove,
    pause,
    resume,
    unsubscribe,
    emit,
    'finish-upgrade': finishUpgrade,
  }),
);

const COMMON_FLAGS: Command['flags'] = {
  uri: 'The MongoDB URI, with the name of the database. Default: MONGO_URL',
  db: "The name of the database, in place of the URI's",
  json: 'Print JSON',
  help: 'Show help, also for one command',
};

function columns(rows: string[][]): string[] {
  return table(['', ''], rows)
    .slice(1)
    .map((line) => `  ${line}`);
}

function helpFor(name = '', command?: Command): string[] {
  const flags = Object.entries({ ...command?.flags, ...COMMON_FLAGS }).map(([flag, help]) => [
    `--${flag}${FLAG_TYPES[flag as keyof Flags].type === 'string' ? ` <${flag}>` : ''}`,
    help,
  ]);
  const options = ['', 'Options:', ...columns(flags)];
  if (command) return [`Usage: deeme ${name} ${command.usage}`.trim(), '', `${command.summary}.`, ...options];
  return [
    'Usage: deeme <command> [options]',
    '',
    'Commands:',
    ...columns([...COMMANDS].map(([each, { usage, summary }]) => [`${each} ${usage}`, summary])),
    ...options,
    '',
    'A <queue> is a job queue, or a subscription as app/name, just as "deeme stats" shows it.',
    'Exit codes: 0 done, 1 failed, 2 bad usage, 3 not found, 4 database unreachable, 5 not confirmed.',
  ];
}

/** The parser's strict mode would quote values in its errors, and a value may be a password or a payload. */
function checkFlags(flags: Readonly<Record<string, unknown>>, known: readonly string[], where: string): void {
  for (const [flag, value] of Object.entries(flags)) {
    if (!known.includes(flag)) {
      const hint = suggest(flag, known) || ' An operand that starts with "-" goes after "--".';
      throw usageError(`Unknown option ${quote(flag)} of "${where}".${hint}`);
    }
    const { type } = FLAG_TYPES[flag as keyof Flags];
    if (typeof value === type && !String(value).startsWith('--')) continue;
    throw usageError(`Option --${flag} ${type === 'string' ? 'needs a value' : 'takes no value'}.`);
  }
}

export type CommandLine = { help: string[] } | { command: Command; operands: string[]; flags: Flags };

export function parseCommandLine(args: string[]): CommandLine {
  const { values, positionals } = parseArgs({ args, options: FLAG_TYPES, allowPositionals: true, strict: false });
  const wantsHelp = values.help !== undefined || positionals[0] === 'help';
  const [name, ...operands] = positionals.slice(positionals[0] === 'help' ? 1 : 0);
  const command = COMMANDS.get(name ?? '');
  if (wantsHelp) return { help: helpFor(name, command) };
  if (name === undefined) throw usageError(`Give a command: ${[...COMMANDS.keys()].join(', ')}. See "deeme --help".`);
  if (!command) {
    throw usageError(`Unknown command ${quote(name)}.${suggest(name, [...COMMANDS.keys()]) || ' See "deeme --help".'}`);
  }
  checkFlags(values, Object.keys({ ...command.flags, ...COMMON_FLAGS }), `deeme ${name}`);
  const [least, most] = command.operands;
  if (operands.length < least || operands.length > most) throw usageError(helpFor(name, command)[0]!);
  return { command, operands, flags: values as Flags };
}
