// A result as Markdown.
export const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** In the order of a table's columns. */
const FIGURES = {
  p50: { name: "p50", unit: "µs" },
  p99: { name: "p99", unit: "µs" },
  rate: { name: "Signatures", unit: "a second" },
  cpu: { name: "CPU a signature", unit: "µs" },
  memory: { name: "Memory", unit: "MB" },
  startUp: { name: "Start-up", unit: "ms" },
};

const table = (head, rows) => [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");

/** Adds what was measured and whether it is met, unless a contestant did not run. */
export function judge(target, rows) {
  const figureOf = (id) => rows.find((row) => row.id === id)?.[target.figure];
  const measured = figureOf(target.of) / (target.to ? figureOf(target.to) : 1);
  if (Number.isNaN(measured)) return target;
  return { ...target, measured, met: measured <= (target.atMost ?? Infinity) && measured >= (target.atLeast ?? 0) };
}

function targetRow({ title, labels }, { of, to, figure, atMost, atLeast, measured, met }) {
  const { name, unit } = FIGURES[figure];
  const amount = (value) => (to ? `${number(value, 2)}×` : `${number(value, 1)} ${unit}`);
  return [
    title,
    `${figure === "rate" ? `${name} ${unit}` : name}: ${labels[of]}${to ? ` ÷ ${labels[to]}` : ""}`,
    atMost ? `≤ ${amount(atMost)}` : `≥ ${amount(atLeast)}`,
    ...(met === undefined ? ["", "not run"] : [amount(measured), met ? "met" : "**missed**"]),
  ];
}

export function caseSection({ title, plan, base, rows, absent }) {
  // At a chain's pace the driver sets the rate.
  const columns = Object.keys(FIGURES).filter((figure) => figure !== "rate" || (plan.idleMs === 0 && !plan.spreadMs));
  const baseRow = rows.find(({ id }) => id === base);
  const cell = (row, figure) =>
    number(row[figure]) + (baseRow && row !== baseRow ? ` (${number(row[figure] / baseRow[figure], 2)}×)` : "");
  const notes = [
    rows.length > 0 && `${number(rows[0].samples)} requests each.`,
    baseRow && `Ratios are to "${baseRow.label}".`,
    ...rows.map(({ note }) => note),
    ...absent.map(({ label, reason }) => `${label} is absent: ${reason}.`),
  ];
  const figures = table(
    ["Signer", ...columns.map((figure) => `${FIGURES[figure].name}, ${FIGURES[figure].unit}`.replace(", a ", " a "))],
    rows.map((row) => [row.label, ...columns.map((figure) => cell(row, figure))]),
  );
  return [`### ${title}`, rows.length > 0 && figures, notes.filter(Boolean).join(" ")].filter(Boolean).join("\n\n");
}

export function targetSection({ cases }) {
  const rows = cases.flatMap((one) => one.targets.map((target) => targetRow(one, target)));
  return `### Targets\n\n${table(["Case", "Figure", "Target", "Measured", "Result"], rows)}`;
}

/** For the README: the medians of the signers that an operator chooses between. */
export function headline({ cases }) {
  const median = (caseId, id) => {
    const row = cases.find((one) => one.id === caseId)?.rows.find((one) => one.id === id);
    return row ? `${(row.p50 / 1000).toPrecision(2)} ms` : "";
  };
  const onTcp = (id) => [median("tcp-paced", id), median("tcp", id)];
  const rows = [
    ["Pawl", "yes", ...onTcp("pawl")],
    ["Pawl with `reserve_heights`", "ahead of need", ...onTcp("reserve")],
    ["CometBFT's `priv_val_server`", "yes", ...onTcp("go")],
    ["tmkms", "no", ...onTcp("tmkms")],
    ["Pawl on three etcd members", "yes", median("etcd", "pawl"), ""],
    ["Pawl, 2 of 3", "yes", median("threshold", "pawl"), ""],
    ["Horcrux, 2 of 3", "no", median("threshold", "horcrux"), ""],
  ];
  const head = ["Signer", "Syncs before it replies", "At a chain's pace", "Back to back"];
  return table(
    head,
    rows.filter(([, , paced]) => paced),
  );
}

export function markdown(result) {
  const { cpu, cores, virtual, memoryGiB, system, fileSystem } = result.machine;
  const versions = Object.entries(result.versions).map((pair) => pair.join(" "));
  const setting = [
    `Measured on ${result.date}: ${cores} ${virtual ? "virtual " : ""}cores of ${cpu}, ${memoryGiB} GiB, ${system},`,
    `state on ${fileSystem}.\nVersions: ${versions.join(", ")}.`,
  ].join(" ");
  return `${[setting, ...result.cases.map(caseSection)].join("\n\n")}\n`;
}
