import type { ThroughputPoint } from '../../admin/admin-types.js';
import type { DeemeAdmin } from '../../admin/deeme-admin.js';
import { SharedReading } from '../../admin/shared-reading.js';

const POINTS = 60;

/** One chart's points. Steps that have ended are kept, so a refresh reads two or three and not sixty. */
export class ThroughputFeed {
  private points: ThroughputPoint[] = [];
  private readAt = -Infinity;
  private readonly reading = new SharedReading(() => this.refresh(), 1000);

  constructor(
    private readonly admin: DeemeAdmin,
    private readonly step: number,
  ) {}

  async get(): Promise<{ step: number; points: ThroughputPoint[] }> {
    return { step: this.step, points: await this.reading.get() };
  }

  private async refresh(): Promise<ThroughputPoint[]> {
    const { step } = this;
    const began = Date.now();
    const passed = Math.max(0, Math.ceil((began - this.readAt) / step));
    let fresh = await this.admin.throughput({ step, points: Math.min(POINTS, passed + 2) });
    const kept = this.points.filter(({ at }) => at < fresh[0]!.at);
    const joins = Number(kept.at(-1)?.at) + step === Number(fresh[0]!.at);
    // The database's clock jumped.
    if (!joins && fresh.length < POINTS) fresh = await this.admin.throughput({ step, points: POINTS });
    this.readAt = began;
    return (this.points = [...kept, ...fresh].slice(-POINTS));
  }
}
