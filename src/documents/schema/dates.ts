import { types } from 'node:util';

export const DATE_FORMS = 'a Date, or an ISO 8601 string such as "2025-04-03T12:00:00Z"';

const ISO_8601 = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:Z|([+-]\d\d)(?::?(\d\d))?)?)?$/i;

/** The year 10000. A larger number is milliseconds, given by mistake. */
const EPOCH_LIMIT = 253_402_300_800;

/** Epoch milliseconds, or NaN. `Date.parse` alone would guess at other forms, and use the machine's time zone. */
export function timeOf(value: unknown): number {
  if (types.isDate(value)) return value.getTime();
  const parts = typeof value === 'string' ? ISO_8601.exec(value) : null;
  if (!parts) return NaN;
  const [, day = '', clock = '00:00', seconds = '00', fraction = '', hours = '+00', minutes = '00'] = parts;
  // February 30 would roll over into March.
  if (new Date(day).getUTCDate() !== Number(day.slice(8))) return NaN;
  return Date.parse(`${day}T${clock}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}${hours}:${minutes}`);
}

export function timeOfEpoch(seconds: number): number {
  return Math.abs(seconds) < EPOCH_LIMIT ? Math.round(seconds * 1000) : NaN;
}
