/** The measures that follow the machine's speed. */
const PACED = new Set(['cpu', 'rate', 'time']);

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

/** Scales each job's values by how all jobs together fared in that same turn, against the median turn. */
function atOnePace(valuesByJob) {
  const paces = valuesByJob[0].map((_, turn) => geometricMean(valuesByJob.map((values) => values[turn])));
  const usual = median(paces);
  return valuesByJob.map((values) => values.map((value, turn) => (value * usual) / paces[turn]));
}

/** Takes each job's results, turn by turn, and gives each job's medians. */
export function mediansOf(resultsByJob) {
  const medians = resultsByJob.map(() => ({}));
  for (const key of new Set(resultsByJob.flatMap(([first]) => Object.keys(first)))) {
    const measured = resultsByJob.map((results) => results.map((result) => result[key]));
    const canBeScaled = PACED.has(key) && measured.flat().every((value) => value > 0);
    for (const [job, values] of (canBeScaled ? atOnePace(measured) : measured).entries())
      medians[job][key] = median(values);
  }
  return medians;
}
