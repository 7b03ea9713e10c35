import { checkEmittedName } from '../../events/event-names.js';
import type { EmitOptions } from '../../events/options.js';
import { quote } from '../../foundation/options.js';
import { type Command, numberOr, usageError } from './command.js';
import { counted } from './layout.js';

function parseArgument(text: string, index: number): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the payload.
    throw usageError(`Argument ${index + 1} of the event is not JSON. A string needs its quotes, as in '"text"'.`);
  }
}

export const emit: Command = {
  usage: '<event> [<json>...]',
  summary: 'Queue an event for its subscribers, with one JSON value for each argument',
  operands: [1, Infinity],
  flags: {
    id: 'The same id twice is delivered once',
    key: 'Events with one key are handled in order',
    delay: 'Milliseconds, or a duration such as 30s',
    priority: 'A higher one runs first',
  },
  async run({ deeme, operands: [event = '', ...texts], flags: { id, key, delay, priority } }) {
    checkEmittedName(event);
    const args = texts.map(parseArgument);
    const emitter = deeme.with({ id, key, delay: numberOr(delay), priority: numberOr(priority) } as EmitOptions);
    const subscribers = (await deeme.subscribers(event)).length;
    if (subscribers > 0) await emitter.emit(event, ...args);
    return {
      json: { event, subscribers },
      lines: [`Queued ${quote(event)} for ${counted(subscribers, 'subscription')}.`],
      missing: subscribers > 0 ? undefined : 'Nothing subscribes to it. "deeme subscriptions" lists the events.',
    };
  },
};
