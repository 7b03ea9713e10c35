import { DeemeError } from '../emitter/deeme-error.js';
import { quote } from '../foundation/options.js';
import type { FieldFault } from './schema/field-fault.js';

/** A value given to `create` or to an update does not fit its field. Nothing was written. */
export class ValidationError extends DeemeError {
  /** A dotted path. Undefined when the document's own `validate()` objected. */
  readonly field: string | undefined;

  /** @internal */
  constructor(className: string, fault: FieldFault) {
    super('VALIDATION_FAILED', `Invalid ${className}: ${fault.describe()}`, fault.errorOptions);
    this.field = fault.field;
  }
}

/** A stored document does not fit its class. */
export class DeserializationError extends DeemeError {
  /** A dotted path. Undefined when the document's own `validate()` objected. */
  readonly field: string | undefined;

  /** @internal */
  constructor(
    readonly collection: string,
    readonly id: string,
    fault: FieldFault,
    /** True when an update has changed the stored document, and its result is what does not fit. */
    readonly writeApplied: boolean,
  ) {
    super(
      'DESERIALIZATION_FAILED',
      `Document ${id} in ${quote(collection)} does not fit its class: ${fault.describe()} ` +
        (writeApplied ? 'The write was applied, and the object keeps its earlier values. ' : '') +
        'Repair it with updateMany(), or with reinsert({ force: true }) on a good copy.',
      fault.errorOptions,
    );
    this.field = fault.field;
  }
}

export function invalidModel(message: string): DeemeError {
  return new DeemeError('INVALID_MODEL', message);
}

export function invalidFilter(message: string): DeemeError {
  return new DeemeError('INVALID_FILTER', message);
}

export function invalidUpdate(message: string): DeemeError {
  return new DeemeError('INVALID_UPDATE', message);
}
