import type { mongo } from 'mongoose';

export type Session = mongo.ClientSession;

/** A backend's own mark of an open transaction. Stores get it back as their last argument, one call at a time. */
export interface TransactionHandle {
  /** What the application is given, for its own models. */
  readonly session: Session | undefined;
}
