// A read that begins after a write has finished does not get an older version from the cache.
import { fillsOf, freshnessOf, hasSteadyKeys } from './cache-facts.js';
import { blocked, pairsOf } from './facts.js';

/** The pairs of a successful write, and a successful read of its path that began after the write had finished. */
const readsAfterWrites = (run, test) =>
  pairsOf(
    run.calls.filter(({ answer }) => answer),
    (write, read) =>
      write.method !== 'GET' &&
      read.method === 'GET' &&
      read.path === write.path &&
      write.endedAt < read.startedAt &&
      test(write, read),
  );

const seesWrite = ([write, read]) => read.answer.version >= write.answer.version;

const isUnsound = (trouble) => trouble !== undefined && trouble !== 'slow';

/** True if the cache had been given an older version that would still be fresh for the read. */
function hadOlderEntry([write, read], run) {
  if (!hasSteadyKeys(run) || read.cacheControl === 'no-cache') return false;
  const wasStored = ({ answeredAt }) =>
    !run.cacheStore?.commands.some(({ sentAt, trouble }) => sentAt === answeredAt && isUnsound(trouble));
  const isOlderAndFresh = ({ version, leftAt, answeredAt }) =>
    version < write.answer.version &&
    answeredAt < read.startedAt &&
    read.startedAt < leftAt + freshnessOf(read.path);
  return fillsOf(run, read, isOlderAndFresh).some(wasStored);
}

/** True if the store failed a command that was to tell it of the write. */
const missedWrite = (run, { startedAt, endedAt }) =>
  run.cacheStore?.commands.some(
    ({ name, key, sentAt, trouble }) =>
      name === 'set' &&
      key.includes('changed') &&
      isUnsound(trouble) &&
      startedAt <= sentAt &&
      sentAt <= endedAt,
  );

export const WRITES = {
  'a finished write is read back, without a store': {
    subjects: (run) =>
      !run.cacheStore &&
      readsAfterWrites(run, (write, read) => write.replica === read.replica || !run.features.cache),
    holds: seesWrite,
    isAtRisk: hadOlderEntry,
  },

  'a process reads its own writes, whatever the store does': {
    subjects: (run) => readsAfterWrites(run, (write, read) => write.replica === read.replica),
    holds: seesWrite,
    isAtRisk: ([write, read], run) => missedWrite(run, write) && hadOlderEntry([write, read], run),
  },

  "a replica reads another's writes while the store is sound": {
    subjects: (run) =>
      run.cacheStore?.commands.every(({ trouble }) => !isUnsound(trouble)) &&
      readsAfterWrites(run, (write, read) => write.replica !== read.replica),
    holds: seesWrite,
    isAtRisk: hadOlderEntry,
  },

  "a replica reads another's writes a few seconds after the store is back": {
    subjects(run) {
      const backAt = Math.max(0, ...run.world.storeTroubles.map(({ at, length }) => at + length));
      const isLate = (write, read) =>
        read.startedAt > Math.max(backAt, write.endedAt) + 1500 + blocked(run, 0, read.startedAt);
      return run.cacheStore && readsAfterWrites(run, isLate);
    },
    holds: seesWrite,
    isAtRisk: ([write, read], run) =>
      write.replica !== read.replica && missedWrite(run, write) && hadOlderEntry([write, read], run),
  },
};
