/** The base of every error that this package throws. Match on `code`: messages may be reworded, codes are not. */
export class DeemeError extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}
