/** Rows that are not worth another try for a while. */
export class SkipList {
  private readonly addedAt = new Map<string, number>();

  constructor(private readonly duration: number) {}

  get ids(): string[] {
    for (const [id, at] of this.addedAt) if (performance.now() - at > this.duration) this.addedAt.delete(id);
    return [...this.addedAt.keys()];
  }

  add(id: string): void {
    this.addedAt.set(id, performance.now());
  }
}
