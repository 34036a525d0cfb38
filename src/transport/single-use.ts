import type { HttpRequest } from '../request/http-request.js';
import { remember } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';

const MAX_PER_MINUTE = 1000;
const MINUTE = 60_000;
const MAX_ORIGINS = 1000;

/** By origin, how many connections were opened in each of the last seconds that had any. */
let recent: Map<string, { second: number; count: number }[]> | undefined = new Map();

/** Counts a connection that serves one request. Many of them cost far more CPU than a pool, and nothing else shows it. */
export function countSingleUse({ origin, secrets }: HttpRequest): void {
  if (!recent) return;
  const now = Date.now();
  const second = now - (now % 1000);
  const seconds = (recent.get(origin) ?? []).filter((each) => now - each.second < MINUTE);
  const last = seconds.at(-1);
  if (last?.second === second) last.count++;
  else seconds.push({ second, count: 1 });
  remember(recent, origin, seconds, MAX_ORIGINS);
  if (seconds.reduce((sum, { count }) => sum + count, 0) <= MAX_PER_MINUTE) return;
  recent = undefined;
  warnOnce(
    `over ${MAX_PER_MINUTE} connections to ${secrets.mask(origin)} were opened in a minute, each for one request; ` +
      'make one new ConnectionPool() and pass it to pool(), which reuses connections and takes far less CPU',
  );
}
