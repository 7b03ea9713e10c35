// Asks MongoDB how it runs the commands that a client was seen to send, for the tests and the benchmark.
import { inspect } from 'node:util';

const ENVELOPE = /^(lsid|txnNumber|autocommit|startTransaction|writeConcern|readConcern|\$.*)$/;

/** `explain` takes one statement at a time, outside any session. */
function statementsOf(sent) {
  const command = Object.fromEntries(Object.entries(sent).filter(([name]) => !ENVELOPE.test(name)));
  const list = ['updates', 'deletes'].find((name) => command[name]);
  if (list) return command[list].map((statement) => ({ ...command, [list]: [statement] }));
  const isQuery = command.find || command.findAndModify || command.distinct || typeof command.aggregate === 'string';
  return isQuery ? [command] : [];
}

const shapeOf = (command) => inspect(command, { depth: 9, maxArrayLength: 1 }).replace(/'.*'|\d+|\.\.\..*/g, '');

/** Explains one statement of each shape. `slow` are those that scan a collection or sort in memory. */
export async function explainAll(db, commands) {
  const shapes = new Map(commands.flatMap(statementsOf).map((command) => [shapeOf(command), command]));
  const slow = [];
  for (const command of shapes.values()) {
    const explained = await db.command({ explain: command, verbosity: 'queryPlanner' });
    const plan = (explained.stages?.[0].$cursor ?? explained).queryPlanner.winningPlan;
    const stages = JSON.stringify([plan, explained.stages?.slice(1)]);
    if (/COLLSCAN|"SORT"|"\$sort"/.test(stages)) slow.push({ command, stages });
  }
  return { shapes: shapes.size, slow };
}
