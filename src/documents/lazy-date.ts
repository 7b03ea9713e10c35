import { PLAIN_DATA } from '../backends/plain-data.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { DATE_FORMS, timeOf, timeOfEpoch } from './schema/dates.js';

/** A point in time that is stored as a BSON date, and also accepts and shows epoch seconds. */
export class LazyDate {
  /** Seconds since 1970, with the milliseconds as a fraction. */
  readonly epoch: number;
  #date: Date | undefined;

  /** Takes a `Date`, an ISO 8601 string (UTC if it has no offset) or epoch seconds. */
  constructor(value: LazyDate | Date | string | number) {
    const time = value instanceof LazyDate ? +value : typeof value === 'number' ? timeOfEpoch(value) : timeOf(value);
    if (Number.isNaN(time)) throw new DeemeError('INVALID_ARGUMENT', `A LazyDate needs epoch seconds, ${DATE_FORMS}.`);
    this.epoch = time / 1000;
    Object.freeze(this);
  }

  /** Built on first use. */
  get date(): Date {
    return (this.#date ??= new Date(this.valueOf()));
  }

  /** Milliseconds, as for a `Date`, so that the two can be compared. */
  valueOf(): number {
    return Math.round(this.epoch * 1000);
  }

  toString(): string {
    return new Date(this.valueOf()).toISOString();
  }

  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [PLAIN_DATA](): Date {
    return new Date(this.valueOf());
  }
}
