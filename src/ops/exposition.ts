// Prometheus's text format, version 0.0.4.

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, Infinity];
const BOUNDS = BUCKETS.map((bound) => `le="${bound === Infinity ? "+Inf" : bound}"`);
const ESCAPES: Record<string, string> = { "\\": "\\\\", '"': '\\"', "\n": "\\n" };

export const heading = (name: string, help: string, type: "counter" | "gauge" | "histogram"): string =>
  `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;

export const label = (name: string, value: string): string =>
  `${name}="${value.replace(/[\\"\n]/g, (character) => ESCAPES[character] ?? character)}"`;

/** `labels` are results of `label`, joined by commas. */
export const line = (name: string, labels: string, value: number): string =>
  labels === "" ? `${name} ${value}\n` : `${name}{${labels}} ${value}\n`;

/** Of durations, in seconds. */
export class Histogram {
  readonly #counts = BUCKETS.map(() => 0);
  #sum = 0;

  observe(seconds: number): void {
    const bucket = BUCKETS.findIndex((bound) => seconds <= bound);
    this.#counts[bucket] = (this.#counts[bucket] ?? 0) + 1;
    this.#sum += seconds;
  }

  lines(name: string, labels: string): string {
    const [start, end] = [`${name}_bucket{`, `,${labels}} `];
    let [text, count] = ["", 0];
    for (const [bucket, inBucket] of this.#counts.entries()) {
      count += inBucket;
      text += `${start}${BOUNDS[bucket]}${end}${count}\n`;
    }
    return text + line(`${name}_sum`, labels, this.#sum) + line(`${name}_count`, labels, count);
  }
}
