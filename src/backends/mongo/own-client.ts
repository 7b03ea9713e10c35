import { createRequire } from 'node:module';
import type { Duplex } from 'node:stream';
import mongoose, { type mongo } from 'mongoose';
import { inEmptyContext } from '../../foundation/empty-context.js';
import { invalidOption } from '../../foundation/options.js';
import { finishesWithin } from '../../foundation/time-limit.js';
import { withoutPasswords } from './storage-error.js';

const CLOSE_WITHIN = 500;

type ConnectionType = new (socket: Duplex, options: unknown) => object;

/**
 * A client that we opened, and can close whatever the network does. The driver's `close` waits for answers, and leaves
 * sockets open that are in their handshake. It has no public remedy, so this uses its inner names where they exist.
 */
export class OwnClient {
  readonly client: mongo.MongoClient;
  private readonly sockets = new Set<Duplex>();
  private isClosed = false;

  constructor(uri: string, options?: mongo.MongoClientOptions) {
    const connectionType = driversConnection();
    this.client = newClient(uri, {
      ...options,
      ...(connectionType && { connectionType: this.noting(connectionType) }),
    });
  }

  /** The driver's monitors start here. */
  connect(): Promise<mongo.MongoClient> {
    return inEmptyContext(() => this.client.connect());
  }

  async close(): Promise<void> {
    const { topology } = this.client as { topology?: { close?(): void } };
    await finishesWithin(
      this.client.close().catch(() => undefined),
      CLOSE_WITHIN,
    );
    this.isClosed = true;
    topology?.close?.();
    for (const socket of this.sockets) socket.destroy();
  }

  private noting(Connection: ConnectionType): ConnectionType {
    const note = (socket: Duplex): void => {
      if (this.isClosed) socket.destroy();
      else this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    };
    return class extends Connection {
      constructor(socket: Duplex, options: unknown) {
        super(socket, options);
        note(socket);
      }
    };
  }
}

/** The class that the driver hands each new socket to. Undefined in a bundle, whose driver is not the one on disk. */
function driversConnection(): ConnectionType | undefined {
  try {
    const load = createRequire(createRequire(import.meta.url).resolve('mongoose'));
    if ((load('mongodb') as typeof mongo).MongoClient !== mongoose.mongo.MongoClient) return undefined;
    return (load('mongodb/lib/cmap/connection.js') as { Connection?: ConnectionType }).Connection;
  } catch {
    return undefined;
  }
}

function newClient(uri: string, options?: mongo.MongoClientOptions): mongo.MongoClient {
  try {
    return new mongoose.mongo.MongoClient(uri, options);
  } catch (error) {
    // The driver's error may quote the URI, so it is not kept as the cause.
    const reason = withoutPasswords((error as Error).message.replaceAll(uri, 'the URI'));
    throw invalidOption(`The "uri" is not a MongoDB connection string: ${reason}`);
  }
}
