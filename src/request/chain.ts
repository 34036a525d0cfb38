/** An immutable list that grows at its end in constant time, so that a chain of steps costs linear time. */
export interface Chain<Item> {
  readonly previous: Chain<Item> | undefined;
  readonly item: Item;
  /** How many more items it takes before those that have been replaced are dropped. */
  readonly room: number;
}

const MIN_ROOM = 8;

/** The items, oldest first. */
export function itemsOf<Item>(chain: Chain<Item> | undefined): Item[] {
  const items: Item[] = [];
  for (let link = chain; link; link = link.previous) items.push(link.item);
  return items.reverse();
}

/**
 * Adds an item. `compact` drops the items that later ones replace. It runs each time that the chain has doubled,
 * so a builder that is updated for ever neither grows nor keeps old values.
 */
export function append<Item>(
  chain: Chain<Item> | undefined,
  item: Item,
  compact: (items: Item[]) => Item[],
): Chain<Item> {
  if (chain?.room !== 0) return { previous: chain, item, room: chain ? chain.room - 1 : MIN_ROOM };
  const items = compact([...itemsOf(chain), item]);
  const room = Math.max(items.length, MIN_ROOM);
  let compacted: Chain<Item> | undefined;
  for (const kept of items) compacted = { previous: compacted, item: kept, room };
  return compacted as Chain<Item>;
}
