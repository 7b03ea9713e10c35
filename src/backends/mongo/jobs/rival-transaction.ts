import type { mongo } from 'mongoose';
import type { MongoLink } from '../mongo-link.js';
import { codeOf } from '../storage-error.js';

const TRANSACTION_TOO_OLD = 225;
const NO_SUCH_TRANSACTION = 251;

/** An abort waits while the session is at work, and then its process is not gone. */
const ABORT_WITHIN = 200;

const ON_PRIMARY = { readPreference: 'primary' } as const;

/**
 * Ends the open transaction of another process's session. Never rejects. MongoDB keeps the sessions of each database
 * user apart, so this does nothing to a process that connects as another.
 */
export async function endTransactionOf(link: MongoLink, id: mongo.Binary): Promise<void> {
  if (await abortIn(link, id).catch(() => false)) return;
  // The abort cannot reach a client with another `serverApi`, or behind another mongos. This can, where it is allowed.
  await link.db
    .admin()
    .command({ killSessions: [{ id }] }, ON_PRIMARY)
    .catch(() => undefined);
}

/**
 * Sends the abort that the session's owner would have sent. That needs the transaction's number, which is found by
 * bisection: the server says whether a number is too low, and a wrong one changes nothing.
 */
async function abortIn(link: MongoLink, id: mongo.Binary): Promise<boolean> {
  const session = link.client.startSession({ causalConsistency: false });
  // A dirty session never goes back to the driver's pool.
  const borrowed = Object.assign(session.serverSession, { id: { id }, isDirty: true });
  const abort = { abortTransaction: 1, writeConcern: { w: 1 }, maxTimeMS: ABORT_WITHIN };
  try {
    for (let [tooLow, tooHigh] = [0, Infinity]; tooHigh - tooLow > 1;) {
      borrowed.txnNumber = tooHigh === Infinity ? 2 * tooLow + 1 : Math.floor((tooLow + tooHigh) / 2);
      try {
        await link.db.admin().command(abort, { ...ON_PRIMARY, session });
        return true;
      } catch (error) {
        if (codeOf(error) === TRANSACTION_TOO_OLD) tooLow = borrowed.txnNumber;
        else if (codeOf(error) === NO_SUCH_TRANSACTION) tooHigh = borrowed.txnNumber;
        else throw error;
      }
    }
    return false;
  } finally {
    await session.endSession();
  }
}
