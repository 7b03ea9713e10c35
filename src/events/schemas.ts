import type { StandardSchemaV1 } from '@standard-schema/spec';
import { DeemeError } from '../emitter/deeme-error.js';
import { quote } from '../foundation/options.js';
import { type Name, namesOf, selects } from './event-names.js';

const PATHS_SHOWN = 5;

function pathOf({ path = [] }: StandardSchemaV1.Issue): string {
  const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
  return keys.length > 0 ? quote(keys.join('.')) : 'its top level';
}

/** Checks payloads. Handlers get the value that was emitted, not what a schema makes of it. */
export class Schemas {
  readonly isEmpty: boolean;
  private readonly entries: { names: Name[]; schema: StandardSchemaV1 }[];

  constructor(schemas: Readonly<Record<string, StandardSchemaV1>> = {}) {
    this.entries = Object.entries(schemas).map(([event, schema]) => ({ names: namesOf(event), schema }));
    this.isEmpty = this.entries.length === 0;
  }

  covers(event: Name): boolean {
    return !this.isEmpty && this.entries.some(({ names }) => selects(names, event));
  }

  async check(event: Name, value: unknown): Promise<void> {
    // All begin now, before the caller can change the value.
    const results = this.entries
      .filter(({ names }) => selects(names, event))
      .map(async ({ schema }) => schema['~standard'].validate(value));
    for (const { issues } of await Promise.all(results)) {
      if (!issues) continue;
      // Some libraries quote the value in an issue's message, so only the paths are shown.
      const paths = [...new Set(issues.map(pathOf))].slice(0, PATHS_SHOWN).join(', ');
      const message = `The payload of event ${quote(String(event))} fails its schema at ${paths}. "cause" holds the issues.`;
      throw new DeemeError('PAYLOAD_INVALID', message, { cause: issues });
    }
  }
}
