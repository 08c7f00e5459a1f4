// Long work on the thread that signs, done in slices so short that no request waits for it.
import { setImmediate as nextTurn } from "node:timers/promises";

const SLICE_MS = 0.1;
/** On a busy thread a slice grows to this share of the turn before it, or the work would take minutes. */
const SHARE_WHEN_BUSY = 1 / 8;

/** Await the result between two steps of the work. Whenever a slice is used up, it lets requests go first. */
export function slicer(): () => Promise<void> {
  let sliceEnd = performance.now() + SLICE_MS;
  return async () => {
    const left = performance.now();
    if (left < sliceEnd) return;
    await nextTurn();
    const back = performance.now();
    sliceEnd = back + Math.max(SLICE_MS, (back - left) * SHARE_WHEN_BUSY);
  };
}

/** Like `Promise.allSettled` over `items.map(work)`: one item that waits for the network holds up no other. */
export async function settleInSlices<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result | Promise<Result>,
): Promise<PromiseSettledResult<Result>[]> {
  const giveWay = slicer();
  const results: Promise<PromiseSettledResult<Result>>[] = [];
  for (const item of items) {
    results.push(settle(work, item));
    // A tick comes after all the promises that are ready, so what this item can do at once counts toward the slice.
    await new Promise((resolve) => process.nextTick(resolve));
    await giveWay();
  }
  return Promise.all(results);
}

/** Like `Promise.all` over `items.map(work)`, but it rejects only once every item has ended. */
export async function mapInSlices<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result | Promise<Result>,
): Promise<Result[]> {
  return (await settleInSlices(items, work)).map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

async function settle<Item, Result>(
  work: (item: Item) => Result | Promise<Result>,
  item: Item,
): Promise<PromiseSettledResult<Result>> {
  try {
    return { status: "fulfilled", value: await work(item) };
  } catch (reason) {
    return { status: "rejected", reason };
  }
}
