// How the cache and the limiter treat their stores.
import { hasSteadyKeys, isForSameEntry } from './cache-facts.js';
import { mostAtOnce } from './facts.js';

/** The time that the library allows a store for one command. */
const STORE_TIME_LIMIT = 250;

/** A sound store seems to miss its time limit if the event loop is blocked while its answer waits. */
const isNotBlamed = (storeName, channel) => ({
  subjects: (run) =>
    run.world.storeTroubles.length === 0 && [
      { errors: run.published.filter(({ name }) => name === channel) },
    ],
  holds: ({ errors }) => errors.length === 0,
  isAtRisk: (_, run) =>
    run[storeName]?.commands.some(({ sentAt, endedAt }) => endedAt - sentAt > STORE_TIME_LIMIT),
});

const hungCommands = ({ cacheStore }) => cacheStore.commands.filter(({ trouble }) => trouble === 'hang');

/** True if one of these commands had been unanswered for over a second at this time. */
const isLongIntoHang = (hung, time) =>
  hung.some(({ sentAt, endedAt }) => sentAt + 1000 < time && time < endedAt);

const entryReads = ({ cacheStore }) =>
  cacheStore.commands.filter(({ name, key }) => name === 'get' && key.includes('entries'));

/** Each answer that is stored takes one read of its own. */
const readsAllowedAt = ({ replicas, requests }, time) =>
  4 * replicas.length + requests.filter(({ answeredAt }) => answeredAt === time).length;

export const STORES = {
  "a cache's store counts as failed only if it has": isNotBlamed('cacheStore', 'cache:store-error'),

  "a limiter's store counts as failed only if it has": isNotBlamed('rateStore', 'limiter:store-error'),

  'commands do not pile up at a store that hangs': {
    subjects(run) {
      if (!run.cacheStore) return [];
      const hung = hungCommands(run);
      return [{ late: hung.filter(({ sentAt }) => isLongIntoHang(hung, sentAt)) }];
    },
    holds: ({ late }, { replicas }) =>
      mostAtOnce(late.map(({ sentAt, endedAt }) => [sentAt, endedAt])) <= 8 * replicas.length,
    isAtRisk(_, run) {
      const hung = hungCommands(run);
      return (
        run.calls.filter(({ startedAt }) => isLongIntoHang(hung, startedAt)).length > 8 * run.replicas.length
      );
    },
  },

  'concurrent calls share their reads of the store': {
    subjects: (run) => run.cacheStore && entryReads(run),
    holds: (read, run) =>
      entryReads(run).filter(({ key, sentAt }) => key === read.key && sentAt === read.sentAt).length <=
      readsAllowedAt(run, read.sentAt),
    isAtRisk({ sentAt }, run) {
      const begun = run.calls.filter(({ method, startedAt }) => method === 'GET' && startedAt === sentAt);
      const alike = begun.filter((call) => isForSameEntry(run, begun[0], call));
      return hasSteadyKeys(run) && alike.length > readsAllowedAt(run, sentAt);
    },
  },
};
