/** What a payload is until the application declares it. With `unknown`, typed listeners would not compile. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Undeclared = any;

export type AnyEvents = Record<string | symbol, Undeclared[]>;

/** The declared events and `error`. While none is declared, any name and payload compiles. */
export type EventMap<Events> = [keyof Events] extends [never]
  ? AnyEvents
  : 'error' extends keyof Events
    ? Events
    : Events & { error: [error: Error] };

export type EventName<Events> = keyof EventMap<Events> & (string | symbol);

export type EventArgs<Events, Name> = EventMap<Events>[Name & keyof EventMap<Events>] extends infer Args extends
  readonly unknown[]
  ? [...Args]
  : never;
