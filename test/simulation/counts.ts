// Reports how many scenarios each invariant applied to. An invariant that hardly applies passes without proving much.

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
