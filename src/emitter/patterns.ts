import type { EventArgs, EventMap, EventName } from './event-map.js';

export function isPattern(name: string): boolean {
  return name.includes('*');
}

/** `*` stands for one segment between dots, and `**` for one or more. */
export function matches(pattern: string, name: string): boolean {
  if (!isPattern(pattern)) return pattern === name;
  const segments = name.split('.');
  // How many segments the pattern so far may have used. A set, where backtracking could take exponential time.
  let used = [0];
  for (const part of pattern.split('.')) {
    const open = used.filter((count) => count < segments.length);
    if (open.length === 0) return false;
    if (part === '**') used = segments.slice(open[0]).map((_, index) => open[0]! + index + 1);
    else used = open.filter((count) => part === '*' || part === segments[count]).map((count) => count + 1);
  }
  return used.includes(segments.length);
}

/** The key under which a subscription is filed: a name itself, or a pattern up to its first wildcard. */
export function routeOf(pattern: string): string {
  return isPattern(pattern) ? pattern.slice(0, pattern.indexOf('*') + 1) : pattern;
}

/** Every key under which a subscription that matches `name` can be filed. */
export function routesTo(name: string): string[] {
  const routes = [name, '*'];
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) routes.push(`${name.slice(0, dot)}.*`);
  return routes;
}

type Pattern = `${string}*${string}`;

type Split<Name extends string> = Name extends `${infer Head}.${infer Rest}` ? [Head, ...Split<Rest>] : [Name];

type SegmentsMatch<Parts, Segments> = Parts extends [infer Part, ...infer MoreParts]
  ? Segments extends [infer Segment, ...infer MoreSegments]
    ? Part extends '**'
      ? SegmentsMatch<MoreParts, MoreSegments> | SegmentsMatch<Parts, MoreSegments>
      : Part extends '*' | Segment
        ? SegmentsMatch<MoreParts, MoreSegments>
        : false
    : false
  : Segments extends []
    ? true
    : false;

type NamesMatching<Name, Wanted extends string> = Name extends string
  ? true extends SegmentsMatch<Split<Wanted>, Split<Name>>
    ? Name
    : never
  : never;

type NamesOfOne<Events, One> = One extends Pattern
  ? string extends keyof EventMap<Events>
    ? string
    : NamesMatching<Exclude<EventName<Events>, 'error'>, One>
  : One;

type Items<Selector> = Selector extends readonly (infer Item)[] ? Item : Selector;

type Unmatched<Events, One> = One extends unknown ? ([NamesOfOne<Events, One>] extends [never] ? One : never) : never;

/** A name, a pattern, or a list of them. */
export type Selector<Events> = EventName<Events> | Pattern | readonly ((EventName<Events> & string) | Pattern)[];

/** `Chosen`, unless it holds a pattern that matches no declared event. */
export type Matching<Events, Chosen> = [Unmatched<Events, Items<Chosen>>] extends [never]
  ? Chosen
  : `No declared event matches ${Unmatched<Events, Items<Chosen>> & string}`;

export type SelectedNames<Events, Chosen> = NamesOfOne<Events, Items<Chosen>>;

type First<Args> = Args extends readonly [] ? undefined : Args extends readonly unknown[] ? Args[0] : never;
type Rest<Args> = Args extends readonly [] ? [] : Args extends readonly [unknown?, ...infer More] ? More : never;

/** Position by position, because a function of one parameter is not assignable to a union of longer tuples. */
type Merge<Args extends readonly unknown[], Depth extends unknown[] = []> = [Args] extends [readonly []]
  ? []
  : Depth['length'] extends 8
    ? Args[number][]
    : [First<Args>, ...Merge<Rest<Args>, [...Depth, unknown]>];

type IsUnion<Type, Whole = Type> = Type extends unknown ? ([Whole] extends [Type] ? false : true) : never;

type Unified<Args extends readonly unknown[]> = true extends IsUnion<Args> ? Merge<Args> : Args;

/** The parameters of a handler for all that `Chosen` selects. */
export type SelectedArgs<Events, Chosen> = Unified<EventArgs<Events, SelectedNames<Events, Chosen>>>;
