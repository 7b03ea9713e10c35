import type { Command } from './command.js';

export const finishUpgrade: Command = {
  usage: '',
  summary: 'Say that no process of an older release is left. It asks first',
  operands: [0, 0],
  flags: { yes: 'Do not ask' },
  async run({ database, confirm }) {
    await confirm('Give up the way back to the older release, whose processes must all have stopped');
    const wasPending = await database.finishUpgrade();
    return { json: { wasPending }, lines: [wasPending ? 'The upgrade is finished.' : 'No upgrade was pending.'] };
  },
};
