import { DeemeError } from '../../emitter/deeme-error.js';
import type { Undeclared } from '../../emitter/event-map.js';
import type { Deeme } from '../../events/deeme.js';
import type { DeemeAdmin } from '../deeme-admin.js';

export const FLAG_TYPES = {
  uri: { type: 'string' },
  db: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  all: { type: 'boolean' },
  yes: { type: 'boolean', short: 'y' },
  force: { type: 'boolean' },
  dormant: { type: 'boolean' },
  app: { type: 'string' },
  state: { type: 'string' },
  limit: { type: 'string' },
  offset: { type: 'string' },
  id: { type: 'string' },
  key: { type: 'string' },
  delay: { type: 'string' },
  priority: { type: 'string' },
} as const;

export type Flags = {
  readonly [Name in keyof typeof FLAG_TYPES]?: (typeof FLAG_TYPES)[Name]['type'] extends 'string' ? string : boolean;
};

export interface Invocation {
  readonly operands: readonly string[];
  readonly flags: Flags;
  /** It has no handlers, and works no queue. It connects on first use. */
  readonly deeme: Deeme<Undeclared, Undeclared>;
  readonly admin: DeemeAdmin;
  readonly database: { readonly databaseName: string; finishUpgrade(): Promise<boolean> };
  /** Rejects unless `--yes` was given or the operator agrees. */
  confirm(action: string): Promise<void>;
}

export interface Report {
  readonly json: unknown;
  readonly lines: readonly string[];
  /** Set if something that was named is not there. */
  readonly missing?: string | undefined;
}

export interface Command {
  readonly usage: string;
  readonly summary: string;
  /** It then creates and migrates nothing, and needs no right to write. */
  readonly onlyReads?: true;
  readonly operands: readonly [least: number, most: number];
  /** Its own flags, each with its line of help. */
  readonly flags: { readonly [Name in keyof Flags]?: string };
  run(invocation: Invocation): Promise<Report>;
}

export function usageError(message: string): DeemeError {
  return new DeemeError('USAGE', message);
}

/** Anything else is passed on as text, for the option's own rule to refuse. */
export function numberOr(text: string | undefined): number | string | undefined {
  return text !== undefined && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}
