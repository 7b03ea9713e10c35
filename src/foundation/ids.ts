import { randomBytes } from 'node:crypto';

const COUNTS = 36 ** 4;

const GENERATED = /[\da-z]{8}[\da-f]{10}[\da-z]{4}$/;

/** What an id that ends in one of ours shares with the 1,296 made around it. Other ids have no stem. */
export function stemOf(id: string): string | undefined {
  return GENERATED.test(id) ? id.slice(0, -2) : undefined;
}

/** Makes ids that are unique across processes and sort by time, so that inserts land at the end of an index. */
export class Ids {
  private prefix = '';
  private count = COUNTS;
  private renewAt = 0;

  next(): string {
    if (this.count >= COUNTS || (this.count % 64 === 0 && Date.now() > this.renewAt)) {
      this.prefix = Date.now().toString(36) + randomBytes(5).toString('hex');
      this.renewAt = Date.now() + 60_000;
      this.count = 0;
    }
    return this.prefix + (this.count++).toString(36).padStart(4, '0');
  }
}
