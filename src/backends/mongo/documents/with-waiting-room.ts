import { WaitingRoom } from '../../../foundation/waiting-room.js';
import type { DocumentStore } from '../../contract/document-store.js';

/** The same store, which refuses calls while too many wait for a server that does not answer. */
export function withWaitingRoom(store: DocumentStore): DocumentStore {
  const room = new WaitingRoom();
  return {
    insert: (...args) => room.during(() => store.insert(...args)),
    findIds: (...args) => room.during(() => store.findIds(...args)),
    findOne: (...args) => room.during(() => store.findOne(...args)),
    find: (...args) => {
      const cursor = store.find(...args);
      return { read: () => room.during(() => cursor.read()), close: () => cursor.close() };
    },
    count: (...args) => room.during(() => store.count(...args)),
    updateOne: (...args) => room.during(() => store.updateOne(...args)),
    updateMany: (...args) => room.during(() => store.updateMany(...args)),
    removeOne: (...args) => room.during(() => store.removeOne(...args)),
    removeMany: (...args) => room.during(() => store.removeMany(...args)),
    ensureIndex: (...args) => store.ensureIndex(...args),
  };
}
