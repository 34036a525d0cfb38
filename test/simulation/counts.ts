// Reports how many scenarios each invariant applied to. An invariant that hardly applies passes without proving much.

const MINIMUM = 10;
const NAME_WIDTH = 52;

const shorten = (name) => (name.length > NAME_WIDTH ? `${name.slice(0, NAME_WIDTH - 1)}…` : name);

/** A table of two columns, with the lowest count first. */
export function formatCounts(counts) {
  const cells = [...counts]
    .sort(([, one], [, other]) => one - other)
    .map(([name, count]) => `${String(count).padStart(5)} ${shorten(name).padEnd(NAME_WIDTH)}`);
  const left = cells.splice(0, Math.ceil(cells.length / 2));
  return left.map((cell, row) => (cell + (cells[row] ?? '')).trimEnd()).join('\n');
}

export function requireMinimum(counts) {
  const rare = [...counts].filter(([, count]) => count < MINIMUM);
  if (rare.length === 0) return;
  const lines = rare.map(([name, count]) => `\n  ${count}: ${name}`).join('');
  throw new Error(
    `These invariants applied to fewer than ${MINIMUM} scenarios. Steer for them in situations.ts.${lines}`,
  );
}
