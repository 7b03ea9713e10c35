/**
 * Like `Promise.all` over `items.map(work)`, with at most `atOnce` under way. After an error it starts no more, and
 * rejects with the first once all that it started have ended.
 */
export async function mapOverlapping<Item, Result>(
  items: readonly Item[],
  atOnce: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const errors: unknown[] = [];
  let next = 0;
  const takeTurns = async (): Promise<void> => {
    while (next < items.length && errors.length === 0) {
      const index = next++;
      try {
        results[index] = await work(items[index]!);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: atOnce }, takeTurns));
  if (errors.length > 0) throw errors[0];
  return results;
}
