import mongoose from 'mongoose';

const NOT_DONE = { $or: [{ lane: { $lt: 'done:' } }, { lane: { $gte: 'done;' } }] };
const NO_FENCE = { lane: { $not: new RegExp(`${String.fromCharCode(1)}$`) } };

/** Reads the stored rows with a client of its own, so that the verdict does not rest on the code under test. */
export class Inspector {
  constructor(uri) {
    this.client = new mongoose.mongo.MongoClient(uri, { socketTimeoutMS: 20_000 });
    this.db = this.client.db();
  }

  /**
   * The rows that are not done, at one moment after every acknowledged write. An ordinary read gives neither: it lets
   * go of its snapshot as it scans, and so can miss a row that moves to an earlier lane, and a deposed primary answers it
   * until it learns of its successor. So this reads at the time of a write of its own, which a majority has taken.
   */
  async unfinished(limit = 5000) {
    const { operationTime } = await this.majorityWrite();
    const { cursor } = await this.db.command({
      find: 'deeme_jobs',
      filter: { $and: [NOT_DONE, NO_FENCE] },
      readConcern: { level: 'snapshot', atClusterTime: operationTime },
      batchSize: limit,
      singleBatch: true,
    });
    return cursor.firstBatch;
  }

  async majorityWrite() {
    const updates = [{ q: { _id: 'reads' }, u: { $inc: { count: 1 } }, upsert: true }];
    const reply = await this.db.command({ update: 'inspector', updates, writeConcern: { w: 'majority' } });
    if (reply.writeConcernError || reply.writeErrors) throw new Error(`No majority: ${JSON.stringify(reply)}`);
    return reply;
  }

  /** The rows and bundles, in any state, that hold this item of the ledger. */
  rowsOf(id) {
    const $regex = `"id":${JSON.stringify(id.replace(/>.*/, ''))}`.replace(/[.+]/g, '\\$&');
    const filter = { $or: [{ payload: { $regex } }, { payloads: { $regex } }] };
    return this.db.collection('deeme_jobs').find(filter).toArray();
  }

  subscriptions() {
    return this.db.collection('deeme_subscriptions').find().toArray();
  }

  /** By the oplog, since most bundles are soon unpacked. */
  async hasBundled(lane) {
    const filter = { op: 'i', 'o.lane': lane, 'o.size': { $exists: true } };
    const oplog = this.client.db('local').collection('oplog.rs');
    return Boolean(await oplog.findOne(filter, { sort: { $natural: -1 } }));
  }

  close() {
    return this.client.close();
  }
}

/** What a person needs to see of a row. */
export function outline({ _id, lane, at, key, failures, lapses, reservedFor, size, ended, error }) {
  const reason = error && `${error.code ?? error.name}: ${error.message}`;
  return JSON.stringify({ _id, lane, at, key, failures, lapses, reservedFor, size, ended, reason });
}
