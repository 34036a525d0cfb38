import { AsyncLocalStorage } from 'node:async_hooks';
import { type Double, globalMockAgent, OWN_FETCH } from '../transport/doubles.js';
import { interception } from '../transport/msw/detection.js';
import { hasMethod } from '../util/values.js';
import { sendOnFetch } from './send-on-fetch.js';

// Only its source text tells Node's own fetch, or that of msw and nock, from a function that a test has assigned.
const OF_NODE = /internal\/deps\/undici/;
const OF_MSW = /\b(?:resolvedInput|createRequestId|interactiveRequest)\b/;

/** The URL that a running stub was called with. */
const inStub = new AsyncLocalStorage<string>();

export function findDouble(url: string, isFetchCall: boolean): Double | undefined {
  const { fetch } = globalThis;
  // A stub that passes its request on, as through `toFetch()`, must not be given that request again.
  const stubbedUrl = inStub.getStore();
  const isPassedOn = stubbedUrl !== undefined && (isFetchCall || stubbedUrl === url);
  const isCallable = typeof fetch === 'function' && Reflect.get(fetch, OWN_FETCH) !== fetch && !isPassedOn;
  const source = isCallable ? Function.prototype.toString.call(fetch) : '';
  if (OF_MSW.test(source) && interception()) return undefined;
  const agent = globalMockAgent();
  // A MockAgent from before undici 7.5 may not know our handler. Node's fetch can speak to it.
  const needsFetch = agent && !hasMethod(agent, 'getCallHistory');
  if (!isCallable || (OF_NODE.test(source) && !needsFetch)) return agent;
  const stub: typeof fetch = (...values) => inStub.run(url, fetch, ...values);
  return (handler, real) => sendOnFetch(stub, handler, agent || real.isPlain ? undefined : real);
}
