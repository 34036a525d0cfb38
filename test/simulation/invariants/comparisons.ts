// A feature never makes a bad day worse: the same scenario is run without it, and the calls are compared.
import { simulate } from '../run.js';
import { metPendingFill } from './cache-facts.js';
import { durationOf, hasAnyOf, hasQueue, isHealthy, isUndisturbed, requestsOf, usesTokens } from './facts.js';

/** Pairs each call with its twin in a run without the feature, if the twin began at the same time and succeeded. */
async function twinsWithout(run, feature) {
  if (!run.features[feature]) return [];
  const { features, world, batches, resource } = run;
  const without = await simulate({
    features: { ...features, [feature]: undefined },
    world,
    batches,
    resource,
  });
  return run.calls
    .map((call) => [call, without.calls.find(({ id }) => id === call.id)])
    .filter(([call, twin]) => twin?.answer && twin.startedAt === call.startedAt)
    .filter(([call]) => call.cacheControl !== 'only-if-cached');
}

const isNoWorse = ([call, twin], cost) => call.answer && durationOf(call) <= durationOf(twin) + cost;

/** True if one call cannot change how another fares. */
const areIndependent = (run) =>
  !hasQueue(run) &&
  !usesTokens(run) &&
  !run.features.breaker &&
  run.features.transport !== 'pool' &&
  isUndisturbed(run);

const answersInTime = ({ features: { timeouts }, world }) =>
  world.latency * 10 + 300 < Math.min(timeouts.total, timeouts.attempt ?? Infinity);

/** A call may wait for another's answer before it learns that this cannot be shared, and twice for the store. */
const costOfCache = ({ world, cacheStore }) => world.latency + world.connectTime + (cacheStore ? 500 : 0);

export const COMPARISONS = {
  'retries make no call worse': {
    subjects: (run) =>
      areIndependent(run) && !hasAnyOf(run, 'cache', 'hedge', 'middleware') && twinsWithout(run, 'retry'),
    holds: (twins) => isNoWorse(twins, 0),
    isAtRisk: ([call], { published }) =>
      published.some(({ name, at }) => name === 'request:retry' && at <= call.endedAt),
  },

  'hedging makes no call worse': {
    subjects: (run) =>
      areIndependent(run) && !hasAnyOf(run, 'cache', 'retry', 'middleware') && twinsWithout(run, 'hedge'),
    holds: (twins) => isNoWorse(twins, 0),
    isAtRisk: ([call], run) => requestsOf(run, call).length > 1,
  },

  'a breaker changes nothing for a healthy upstream': {
    subjects: (run) =>
      isHealthy(run) &&
      answersInTime(run) &&
      !run.cacheStore &&
      (!usesTokens(run) || run.world.latency * 10 < run.world.tokenLife) &&
      twinsWithout(run, 'breaker'),
    holds: (twins, { world }) => isNoWorse(twins, world.connectTime),
    // The breaker had judged enough requests to open the circuit before this call began.
    isAtRisk: ([call], { requests, features }) =>
      requests.filter(({ replica, endedAt }) => replica === call.replica && endedAt <= call.startedAt)
        .length >= features.breaker.failures,
  },

  'a cache makes no call fail, and slows none but by its store': {
    subjects(run) {
      const { timeouts } = run.features;
      const { slowShare, latency } = run.world;
      const isSteady = isHealthy(run) && slowShare === 0 && latency < (timeouts.attempt ?? Infinity);
      const hasTime = 2 * latency + costOfCache(run) < timeouts.total;
      if (!areIndependent(run) || !isSteady || !hasTime) return [];
      return !hasAnyOf(run, 'hedge', 'middleware', 'retry') && twinsWithout(run, 'cache');
    },
    holds: (twins, run) => isNoWorse(twins, costOfCache(run)),
    isAtRisk: ([call], run) =>
      (call.method === 'GET' && metPendingFill(call, run)) ||
      run.cacheStore?.commands.some(
        ({ trouble, sentAt }) => trouble && call.startedAt <= sentAt && sentAt <= call.endedAt,
      ),
  },
};
