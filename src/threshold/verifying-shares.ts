// Each cosigner's share times the base point, by which its signature shares are checked (RFC 9591, 5.3).
// Horcrux's shards do not list these, so cosigners tell each other. The true ones lie on one polynomial whose value at
// zero is the public key. So `threshold` of them that interpolate to the key prove themselves, and give all the others.
// That holds against one liar. With a threshold of 3 or more, two can tell values whose errors cancel, and so have
// the sound cosigners left out. That stops signing, and forges nothing: each signature is verified by the public key.
import { interpolatingValue } from "./frost.js";
import { addElements, type Element, isElement, scale } from "./group.js";

type Point = readonly [id: number, value: Element];

export class VerifyingShares {
  readonly #told = new Map<number, Buffer>();
  #proven: Map<number, Element> | undefined;

  constructor(
    private readonly groupKey: Element,
    private readonly threshold: number,
    private readonly count: number,
  ) {}

  hear(id: number, value: Element): void {
    if (this.#told.get(id)?.equals(value)) return;
    this.#told.set(id, Buffer.from(value));
    this.#proven ??= this.#prove();
  }

  /** Undefined until enough cosigners have told the truth. */
  of(id: number): Element | undefined {
    return this.#proven?.get(id);
  }

  /** Whether what this cosigner last told is known to be false. */
  isFalse(id: number): boolean {
    const [told, proven] = [this.#told.get(id), this.of(id)];
    return told !== undefined && proven !== undefined && !told.equals(proven);
  }

  /** Enough have told theirs, yet no set of them gives the key. */
  get disagree(): boolean {
    return !this.#proven && this.#told.size >= this.threshold;
  }

  #prove(): Map<number, Element> | undefined {
    const points = [...this.#told].filter(([, value]) => isElement(value));
    const basis = subsets(points, this.threshold).find((subset) => valueAt(subset, 0).equals(this.groupKey));
    if (!basis) return undefined;
    const ids = Array.from({ length: this.count }, (_, index) => index + 1);
    return new Map(ids.map((id) => [id, new Map(basis).get(id) ?? valueAt(basis, id)]));
  }
}

/** `x` must not be among the points. */
function valueAt(points: readonly Point[], x: number): Buffer {
  const ids = points.map(([id]) => id);
  return points.map(([id, value]) => scale(value, interpolatingValue(ids, id, x))).reduce(addElements);
}

function subsets<T>(items: readonly T[], size: number): T[][] {
  if (size === 0) return [[]];
  return items.flatMap((item, index) => subsets(items.slice(index + 1), size - 1).map((rest) => [item, ...rest]));
}
