/** A value in a filter that is never read as an operator or a pattern. */
export class Literal {
  readonly #value: unknown;

  constructor(value: unknown) {
    this.#value = value;
  }

  /** @internal */
  static unwrap(value: unknown): unknown {
    return value instanceof Literal ? value.#value : value;
  }
}

/** A condition, or a whole filter, that `sanitizeFilter` leaves as it is. */
export class Trusted<Condition> {
  readonly #condition: Condition;

  constructor(condition: Condition) {
    this.#condition = condition;
  }

  get trustedCondition(): Condition {
    return this.#condition;
  }
}

/** Guards outside input: `findOne({ name: literal(body.name) })` compares with it, whatever it is. */
export function literal(value: unknown): Literal {
  return new Literal(value);
}

/** Lets operators through where `sanitizeFilter` is on: `find({ likes: trusted({ $gt: 5 }) })`. */
export function trusted<Condition>(condition: Condition): Trusted<Condition> {
  return new Trusted(condition);
}
