/** A reading is kept for this many times as long as it took, so that watching takes a tenth of the time at most. */
const REST_FACTOR = 9;

/** A costly read that all who ask share. The slower it is, the less often it is made. */
export class SharedReading<Value> {
  private latest: { readonly value: Promise<Value>; staleAt: number } | undefined;

  constructor(
    private readonly read: () => Promise<Value>,
    private readonly leastRest: number,
  ) {}

  get(): Promise<Value> {
    const began = performance.now();
    if (this.latest && began < this.latest.staleAt) return this.latest.value;
    const reading = (this.latest = { value: this.read(), staleAt: Infinity });
    reading.value.then(
      () => {
        const now = performance.now();
        reading.staleAt = now + Math.max(this.leastRest, (now - began) * REST_FACTOR);
      },
      () => (reading.staleAt = 0),
    );
    return reading.value;
  }

  /** After a change that the next reader must see. */
  forget(): void {
    this.latest = undefined;
  }
}
