import { makeHome } from "../support/pawl.js";
import { freePort } from "../support/process.js";

export const homeWithMetrics = async ({ args = [], ...options } = {}) =>
  makeHome({ grpc: true, ...options, args: [...args, "--metrics", `127.0.0.1:${await freePort()}`] });

export async function page(home, path: string) {
  const response = await fetch(`http://${home.config.metrics.listen}${path}`);
  return { status: response.status, text: await response.text() };
}

export async function scrape(home) {
  const { text } = await page(home, "/metrics");
  const samples = [...text.matchAll(/^pawl_(\w+)(.*) (\S+)$/gm)].map(([, name, labels, value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)=("(?:\\.|[^"])*")/g)].map(([, k, v]) => [k, JSON.parse(v)])),
    value: Number(value),
  }));
  /** The first sample with those labels. `name` goes without "pawl_". */
  const value = (name: string, labels = {}) =>
    samples.find((one) => one.name === name && Object.entries(labels).every(([k, v]) => one.labels[k] === v))?.value;
  return { text, samples, value };
}
