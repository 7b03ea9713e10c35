import type { StoredError } from '../backends/contract/job-store.js';
import { clipped, fieldOf, isError, messageOf } from '../emitter/thrown.js';

/** Characters in all texts of an error, its causes and its parts. Stacks get what the other texts leave. */
const LARGEST = 20_000;
/** Few enough that their names, codes and messages always fit. */
const MOST_ERRORS = 16;
const LONGEST_NAME = 200;
const OUTERMOST = { message: 2000, stack: 8000 };
const INNER = { message: 500, stack: 1500 };

/** A wrapper may leave these out of its message, as ours do, while its cause has them. */
const URL_CREDENTIALS = /(?<=:\/\/)[^\s/]+(?=@)/g;

type Draft = { -readonly [Key in keyof StoredError]: StoredError[Key] };

/** What is kept of a thrown value, for the store and the log. Never throws. */
export function toStoredError(thrown: unknown): StoredError {
  return new ErrorCopier().copy(thrown);
}

function partsOf(thrown: unknown): { list: unknown; count: number } {
  try {
    const list = isError(thrown) && (thrown as AggregateError).errors;
    return { list, count: Array.isArray(list) ? Number(list.length) : 0 };
  } catch {
    return { list: undefined, count: 0 };
  }
}

/** A stack repeats its message, and a long one would leave no room for the frames. */
function stackOf(thrown: unknown, shortMessage: string): string | undefined {
  const stack = isError(thrown) && fieldOf(thrown, 'stack');
  if (typeof stack !== 'string') return undefined;
  const message = fieldOf(thrown, 'message');
  const isCut = typeof message === 'string' && message.length > shortMessage.length;
  return isCut ? stack.replace(message, () => shortMessage) : stack;
}

class ErrorCopier {
  private room = LARGEST;
  private readonly copies: { readonly thrown: unknown; readonly draft: Draft }[] = [];

  copy(outermost: unknown): StoredError {
    const stored = this.withoutStack(outermost, []);
    for (const { thrown, draft } of this.copies) {
      const stack = stackOf(thrown, draft.message);
      if (stack && this.room > 0) draft.stack = this.fit(stack, (draft === stored ? OUTERMOST : INNER).stack);
    }
    return stored;
  }

  private withoutStack(thrown: unknown, outer: readonly unknown[]): StoredError {
    const name = isError(thrown) && fieldOf(thrown, 'name');
    const draft: Draft = {
      name: this.fit(typeof name === 'string' ? name : 'Error', LONGEST_NAME),
      message: this.fit(messageOf(thrown), (outer.length === 0 ? OUTERMOST : INNER).message),
    };
    this.copies.push({ thrown, draft });
    const code = fieldOf(thrown, 'code');
    if (typeof code === 'string' || typeof code === 'number') draft.code = this.fit(String(code), LONGEST_NAME);

    const path = [...outer, thrown];
    const cause = fieldOf(thrown, 'cause') ?? undefined;
    // In an object that is no error, a field of that name may be part of a payload.
    if (cause !== undefined && (isError(thrown) || isError(cause)) && !path.includes(cause)) {
      draft.cause = this.isFull ? this.leftOut('further causes') : this.withoutStack(cause, path);
    }
    const { list, count } = partsOf(thrown);
    if (count > 0) {
      const parts: StoredError[] = [];
      while (parts.length < count && !this.isFull) parts.push(this.withoutStack(fieldOf(list, parts.length), path));
      draft.errors = parts.length < count ? [...parts, this.leftOut(`${count - parts.length} more`)] : parts;
    }
    return draft;
  }

  private get isFull(): boolean {
    return this.copies.length >= MOST_ERRORS;
  }

  private leftOut(what: string): StoredError {
    return { name: this.fit('Omitted', LONGEST_NAME), message: this.fit(what, INNER.message) };
  }

  private fit(text: string, longest: number): string {
    const kept = clipped(text.slice(0, LARGEST).replace(URL_CREDENTIALS, '***'), Math.min(longest, this.room));
    this.room -= kept.length;
    return kept;
  }
}
