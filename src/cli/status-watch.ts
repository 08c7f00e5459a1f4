// "status --watch" on a terminal: one screen that never scrolls.
import { escapeControls } from "../common/text.js";

/** Each of `views` says the same in fewer lines than the one before. The first that fits is shown. */
export function draw(views: readonly string[]): void {
  // A terminal that does not know its size reports 0.
  const [columns, rows] = [process.stdout.columns || 80, process.stdout.rows || 24];
  const wrapped = views.map((view) => view.split("\n").flatMap((line) => wrap(escapeControls(line), columns)));
  const lines = wrapped.find(({ length }) => length < rows) ?? wrapped.at(-1) ?? [];
  const isCut = lines.length >= rows;
  const footer = `${isCut ? 'There is more: see "pawl status". ' : ""}Press q to quit.`.slice(0, columns);
  process.stdout.write(`\x1b[H\x1b[2J${[...lines.slice(0, rows - 1), footer].join("\n")}`);
}

function wrap(line: string, columns: number): string[] {
  const indent = columns > 40 ? "    " : "";
  const lines: string[] = [];
  let rest = line;
  while (rest.length > columns) {
    const space = rest.lastIndexOf(" ", columns);
    const end = space > columns / 3 ? space : columns;
    lines.push(rest.slice(0, end).trimEnd());
    rest = indent + rest.slice(end).trimStart();
  }
  return [...lines, rest];
}

/** Raw mode gives keys without Enter, and makes Ctrl-C one of them. Node.js undoes it as it exits. */
export function quitOnKey(): void {
  if (!process.stdin.isTTY) return;
  process.stdin.setRawMode(true).on("data", (keys: Buffer) => {
    const isInterrupt = keys.includes(0x03);
    if (!isInterrupt && !/q/i.test(`${keys}`)) return;
    process.stdout.write("\n");
    process.exit(isInterrupt ? 130 : 0);
  });
  process.stdin.unref();
}
