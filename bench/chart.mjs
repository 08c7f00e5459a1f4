// Latency beside the peers, as SVG. The background is clear, and each colour reads on both white and near-black.
import { number } from "./report.mjs";

const CHARTED = ["tcp-paced", "tcp", "grpc-paced", "grpc", "etcd", "threshold", "softhsm", "slow-sync"];
const [INK, PAWL, PEER] = ["#757e89", "#2f81f7", "#8b949e"];
const [PANEL, LABEL, BAR, ROW] = [510, 190, 175, 24];

const text = (x, y, content, attributes = "") =>
  `<text x="${x}" y="${y}" ${attributes}>${content.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}</text>`;

const bar = (x, y, width, colour, opacity = 1) =>
  `<rect x="${x}" y="${y - 12}" width="${width.toFixed(1)}" height="15" rx="2" fill="${colour}" opacity="${opacity}"/>`;

/** Each panel has its own scale, from zero. A long tail would flatten the medians, so p99 is given as text. */
function panel({ title, rows }, x, y) {
  const longest = Math.max(...rows.map(({ p50 }) => p50));
  const bars = rows.flatMap(({ id, label, p50, p99 }, index) => {
    const [line, width, isPawl] = [y + ROW * (index + 1), (BAR * p50) / longest, label.startsWith("Pawl")];
    const style = isPawl ? `fill="${PAWL}" font-weight="bold"` : "";
    return [
      text(x + LABEL - 8, line, label, `text-anchor="end" ${style}`),
      bar(x + LABEL, line, width, isPawl ? PAWL : PEER, id === "floor" ? 0.45 : 1),
      text(Math.round(x + LABEL + width + 6), line, `${number(p50)} (${number(p99)})`, style),
    ];
  });
  return [text(x, y, title, 'font-size="15" font-weight="bold"'), ...bars];
}

export function chart({ cases }) {
  const shown = CHARTED.flatMap((id) => cases.filter((one) => one.id === id && one.rows.length > 0));
  const caption = "Median time to sign a vote in µs, with p99 in brackets. Shorter is better.";
  const parts = [`<title>${caption}</title>`, text(10, 20, `${caption} Each panel has its own scale.`)];
  let y = 56;
  for (let first = 0; first < shown.length; first += 2) {
    const pair = shown.slice(first, first + 2);
    parts.push(...pair.flatMap((one, column) => panel(one, 10 + column * PANEL, y)));
    y += ROW * Math.max(...pair.map(({ rows }) => rows.length)) + 44;
  }
  const [width, height] = [2 * PANEL + 10, y - 28];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" \
role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${INK}">\n${parts.join("\n")}\n</svg>\n`;
}
